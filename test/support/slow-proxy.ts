import { connect, createServer } from 'node:net';
import { Transform } from 'node:stream';

/** A loopback proxy before a real server. `delayMs` and `heldUntil` slow its answers, and `change` and `changeRequest` alter bytes; `cut` and `mend` make an outage, and `silence` one with no reset. */
export async function proxyTo(target) {
  const [host, port] = target.split(':');
  const sockets = new Set();
  const link = {
    delayMs: 0,
    isCut: false,
    answers: 0,
    change: (bytes) => bytes,
    changeRequest: (bytes) => bytes,
    heldUntil: undefined,
    cut() {
      link.isCut = true;
      for (const socket of sockets) socket.destroy();
    },
    silence: () => sockets.forEach((socket) => socket.unpipe().removeAllListeners('data').resume()),
    mend: () => (link.isCut = false),
  };
  const server = createServer((near) => {
    if (link.isCut) return near.destroy();
    const far = connect(Number(port), host);
    let sent = Promise.resolve();
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => undefined).on('close', () => (near.destroy(), far.destroy(), sockets.delete(socket)));
    }
    const changed = new Transform({ transform: (bytes, _encoding, next) => next(null, link.changeRequest(bytes)) });
    near
      .pipe(changed)
      .pipe(far)
      .on('data', (bytes) => {
        link.answers++;
        const due = new Promise((resolve) => setTimeout(resolve, link.delayMs));
        sent = Promise.all([sent, due, link.heldUntil]).then(() => near.write(link.change(bytes)));
      });
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const close = () => (link.cut(), void server.close());
  return Object.assign(link, { close, address: `127.0.0.1:${server.address().port}` });
}
