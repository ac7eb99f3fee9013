import { connect, type ConnectionOptions } from 'node:tls';
import type { Settings } from './settings';

const HANDSHAKE_WITHIN_MS = 2000;

/** gRPC reports any failure to connect as a missed deadline, so a handshake of our own finds what TLS has against it. */
export function tlsProblemOf({ address, tls, apiKey }: Settings['server']): Promise<Error | undefined> {
  if (!(tls ?? apiKey)) return Promise.resolve(undefined);
  const given = typeof tls === 'object' && tls ? tls : {};
  const bytes = (pem?: Uint8Array): Buffer | undefined => pem && Buffer.from(pem);
  const [, host, port = '7233'] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(address) ?? [];
  const options: ConnectionOptions = {
    host,
    port: Number(port),
    servername: given.serverNameOverride,
    ca: bytes(given.serverRootCACertificate),
    cert: bytes(given.clientCertPair?.crt),
    key: bytes(given.clientCertPair?.key),
    ALPNProtocols: ['h2'],
    timeout: HANDSHAKE_WITHIN_MS,
  };
  return new Promise<Error | undefined>((resolve) => {
    const socket = connect(options, () => socket.destroy());
    socket
      .on('error', resolve)
      .on('close', () => resolve(undefined))
      .on('timeout', () => socket.destroy());
  }).catch(() => undefined);
}
