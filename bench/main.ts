// `npm run bench` runs every section; `npm run bench -- inline workflow` runs those named.
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { ServerUnavailableError, startKafka, startTemporal } from 'dogged/testing';
import * as batches from './batches';
import * as bridge from './bridge';
import * as flow from './flow';
import * as manyTenants from './many-tenants';
import type { Section } from './measure';
import * as million from './million';
import { startRedis } from './peer-servers';
import * as routes from './routes';
import * as scale from './scale';
import * as wholeLife from './whole-life';
import * as workflow from './workflow';

const sections: Record<string, Section> = {
  ...bridge.sections,
  ...batches.sections,
  ...workflow.sections,
  ...scale.sections,
  ...million.sections,
  ...flow.sections,
  ...manyTenants.sections,
  ...wholeLife.sections,
  ...routes.sections,
};

/** The peers sync to disk, and a local Temporal does so only with a `dataDir`. */
async function startSyncedTemporal(): Promise<{ address: string; stop: () => Promise<void> }> {
  const dataDir = mkdtempSync(join(tmpdir(), 'dogged-bench-'));
  const { address, stop } = await startTemporal({ dataDir });
  return { address, stop: () => stop().finally(() => rmSync(dataDir, { recursive: true, force: true })) };
}

async function main(names: string[]): Promise<void> {
  const unknown = names.find((name) => !Object.hasOwn(sections, name));
  if (unknown) throw new Error(`there is no section ${unknown}; they are ${Object.keys(sections).join(', ')}`);
  console.log(
    `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
  );
  const redis = await startRedis();
  const kafka = await startKafka().catch((error: unknown) => redis.stop().then(() => Promise.reject(error)));
  try {
    for (const name of names) {
      // A fresh Temporal each time, so that no section pays for the runs that another left.
      const { address, stop } = await startSyncedTemporal();
      await sections[name]?.({ address, brokers: kafka.brokers, redisPort: redis.port }).finally(stop);
    }
  } finally {
    await Promise.all([kafka.stop(), redis.stop()]);
  }
}

main(process.argv.length > 2 ? process.argv.slice(2) : Object.keys(sections)).catch((error: unknown) => {
  console.error(error instanceof ServerUnavailableError ? error.message : error);
  process.exitCode = 1;
});
