import * as servers from 'dogged/testing';
import { stopAtEnd } from './cleanup';

/** Gives the options of `pg.Client`. */
export async function startPostgres() {
  const { port } = stopAtEnd(await servers.startPostgres());
  return { host: '127.0.0.1', port, user: 'postgres', database: 'postgres' };
}
