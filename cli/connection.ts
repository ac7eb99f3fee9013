import type { ClientInterceptors } from '@temporalio/client';
import { connect, type DoggedClient } from '../client/client';
import { type GlobalFlags, loadConfig, type LoadedConfig } from './config';

export function connectWith(config: LoadedConfig): Promise<DoggedClient> {
  return connect({
    ...config,
    operations: undefined,
    interceptors: config.interceptors?.client as ClientInterceptors | undefined,
  });
}

export async function withClient<T>(
  flags: GlobalFlags,
  work: (client: DoggedClient, config: LoadedConfig) => Promise<T>,
): Promise<T> {
  const config = await loadConfig(flags);
  const client = await connectWith(config);
  try {
    return await work(client, config);
  } finally {
    await client.close();
  }
}
