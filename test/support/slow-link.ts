import { atEnd } from './cleanup';
import { proxyTo } from './slow-proxy';

/** A slow proxy that is closed when the test file ends. */
export async function linkTo(target) {
  const link = await proxyTo(target);
  atEnd(link.close);
  return link;
}
