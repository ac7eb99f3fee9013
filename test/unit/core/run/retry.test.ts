import { on, retry } from 'dogged';
import { BankError, failing, recordingLogger, rejectionOf } from '../../../support/temporal';

test('listeners hear of each step in order, and one that throws changes nothing', async () => {
  const heard = [];
  const hear =
    (hook) =>
    ({ attempt, waitMs, status }) =>
      heard.push([hook, attempt, waitMs ?? status].join(' ').trim());
  const listener = Object.fromEntries(['onOpen', 'onError', 'onSuccess', 'onClose'].map((hook) => [hook, hear(hook)]));
  const logger = recordingLogger();
  const options = { delay: 1, multiplier: 2, listeners: [{ onSuccess: failing() }, listener], logger };
  expect(await retry(({ attempt }) => (attempt < 3 ? failing()() : 'paid'), options)).toBe('paid');
  expect(heard).toEqual(['onOpen 1', 'onError 1 1', 'onError 2 2', 'onSuccess 3', 'onClose 3 succeeded']);
  expect(logger.lines.map(({ message }) => message)).toEqual(["a listener's onSuccess failed"]);
});

test('it rejects with the very thing that was thrown', async () => {
  const thrown = { code: 7 };
  expect(await rejectionOf(retry(() => Promise.reject(thrown), { delay: 0 }))).toBe(thrown);
});

test('an error that was not retried still reaches a recover rule', async () => {
  const call = jest.fn(failing('declined', { retryable: false }));
  expect(await retry(call, { recover: [on(BankError, (error) => error.message)] })).toBe('declined');
  expect(call).toHaveBeenCalledTimes(1);
});

test('an abort ends a long wait and allows no further attempt', async () => {
  const controller = new AbortController();
  const call = jest.fn(failing());
  const listeners = [{ onError: () => void setImmediate(() => controller.abort('stop')) }];
  expect(await rejectionOf(retry(call, { delay: '20d', listeners, signal: controller.signal }))).toBe('stop');
  expect(await rejectionOf(retry(call, { signal: controller.signal }))).toBe('stop');
  expect(call).toHaveBeenCalledTimes(1);
});
