// Which Temporal is at the other end, for what older ones cannot do.
import type { TemporalConnection } from './connection';

const versions = new WeakMap<TemporalConnection, string>();

/** Empty where the server names none, as the time-skipping one does, or will not say. */
export async function versionOf(connection: TemporalConnection): Promise<string> {
  const known = versions.get(connection);
  if (known !== undefined) return known;
  const info = await connection.call(({ workflowService }) => workflowService.getSystemInfo({})).catch(() => undefined);
  if (info) versions.set(connection, info.serverVersion);
  return info?.serverVersion ?? '';
}

export async function isOlderThan(connection: TemporalConnection, wanted: string): Promise<boolean> {
  const version = await versionOf(connection);
  return /^\d/.test(version) && version.localeCompare(wanted, 'en', { numeric: true }) < 0;
}
