import { NestFactory } from '@nestjs/core';
import { startServers } from 'dogged/testing';
import { App } from './app';

async function main(): Promise<void> {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const servers = await startServers({ kafka: false });
  process.env.TEMPORAL_ADDRESS = servers.address;
  const app = await NestFactory.create(App, { logger: ['error'] });
  await app.enableShutdownHooks().listen(0, '127.0.0.1');
  const url = `${await app.getUrl()}/payments`;
  for (const cents of [1999, 50_000]) {
    const body = JSON.stringify({ orderId: `${Date.now()}-${cents}`, cents });
    const response = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body });
    console.log(`${cents} cents: ${response.status} ${await response.text()}`);
  }
  if (process.argv.includes('--once')) await app.close().then(servers.stop);
  else console.log(`Post orders to ${url}. Ctrl-C stops everything.`);
}

void main();
