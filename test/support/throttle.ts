import { connect, createServer } from 'node:http2';
import { atEnd } from './cleanup';

const RESOURCE_EXHAUSTED = 8;
const ignore = () => undefined;

/** Stands before a real Temporal, and answers one method as Temporal does at its rate limit, until `relent`. `methods` lists the calls. */
export async function throttlingProxy(target, method) {
  let throttling = true;
  const upstream = connect(`http://${target}`).on('error', ignore);
  const methods = [];
  const sessions = [upstream];
  const server = createServer().on('session', (session) => sessions.push(session));
  server.on('stream', (stream, headers) => {
    stream.on('error', ignore);
    methods.push(headers[':path'].split('/').at(-1));
    if (throttling && headers[':path'].endsWith(`/${method}`)) {
      const refusal = { 'grpc-status': RESOURCE_EXHAUSTED, 'grpc-message': 'namespace rate limit exceeded' };
      return stream.resume().respond({ 'content-type': 'application/grpc', ...refusal }, { endStream: true });
    }
    const call = stream.pipe(upstream.request(headers)).on('error', ignore);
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
  return { address: `127.0.0.1:${server.address().port}`, methods, relent: () => (throttling = false) };
}
