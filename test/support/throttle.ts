import { connect, createSecureServer, createServer } from 'node:http2';
import { atEnd } from './cleanup';

const AT_ITS_LIMIT = { 'grpc-status': 8, 'grpc-message': 'namespace rate limit exceeded' };
const ignore = () => undefined;

/** Answers one method as Temporal does at its rate limit, until `relent`. */
export async function throttlingProxy(target, method) {
  let throttling = true;
  const proxy = await grpcProxy(target, { refusalOf: (called) => throttling && called === method && AT_ITS_LIMIT });
  return { ...proxy, relent: () => (throttling = false) };
}

/** Stands before a real Temporal. `refusalOf` may turn a call away, and `answers` has some methods' own. `methods` lists the calls. */
export async function grpcProxy(target, { refusalOf, answers = {}, tls } = {}) {
  const upstream = connect(`http://${target}`).on('error', ignore);
  const methods = [];
  const sessions = [upstream];
  const server = (tls ? createSecureServer(tls) : createServer()).on('session', (session) => sessions.push(session));
  server.on('stream', (stream, headers) => {
    stream.on('error', ignore);
    const method = headers[':path'].split('/').at(-1);
    methods.push(method);
    const refusal = refusalOf?.(method, headers);
    if (refusal) {
      return stream.resume().respond({ 'content-type': 'application/grpc', ...refusal }, { endStream: true });
    }
    if (answers[method]) {
      stream.resume().on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 }));
      stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
      return stream.end(Buffer.from([0, 0, 0, 0, answers[method].length, ...answers[method]]));
    }
    const call = stream.pipe(upstream.request({ ...headers, ':scheme': 'http' })).on('error', ignore);
    let trailers = {};
    stream.on('close', () => call.close()).on('wantTrailers', () => stream.sendTrailers(trailers));
    call.on('trailers', (given) => (trailers = given));
    call.on('response', (answer) => {
      if (stream.destroyed) return;
      const isWhole = 'grpc-status' in answer;
      stream.respond(answer, { endStream: isWhole, waitForTrailers: !isWhole });
      if (!isWhole) call.pipe(stream);
    });
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  atEnd(() => (sessions.forEach((session) => session.destroy()), void server.close()));
  return { address: `127.0.0.1:${server.address().port}`, methods };
}
