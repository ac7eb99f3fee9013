// The operations' way to the model bank, over HTTP.
import type { Provider } from '../operation';

/** A worker's own clock may be set wrong, and the bank needs the true time. */
const trueNow = () => Math.round(performance.timeOrigin + performance.now());

export function providerAt(url: string, { isInline = false } = {}): Provider {
  const ask = (action: string) => async (fields: object) => {
    const body = JSON.stringify({ ...fields, atMs: trueNow(), isInline });
    return (await (await fetch(`${url}/${action}`, { method: 'POST', body })).json()).answer;
  };
  return {
    charge: ask('charge'),
    find: ask('find'),
    fallback: ask('fallback'),
    parked: ask('parked'),
    outcome: ask('outcome'),
  };
}
