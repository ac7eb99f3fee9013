import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runToEnd, scratchFolder } from './processes';

/** A self-signed one, for that name and for loopback. */
export async function certificate(name) {
  const [key, cert] = ['key', 'cert'].map((part) => join(scratchFolder(), `${part}.pem`));
  const request = `req -x509 -newkey rsa:2048 -nodes -subj /CN=${name} -addext subjectAltName=DNS:${name},IP:127.0.0.1 -addext basicConstraints=CA:FALSE`;
  await runToEnd('openssl', [...request.split(' '), '-keyout', key, '-out', cert]);
  return { key: readFileSync(key), cert: readFileSync(cert), paths: { key, cert } };
}
