// The process of one side. It reports to its parent, which then ends it.
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { join } from 'node:path';
import type { Side } from './measure';

/** With `BENCH_PROFILES=folder`, each side leaves a CPU profile there. */
async function startProfile(name: string): Promise<(() => Promise<void>) | undefined> {
  const folder = process.env.BENCH_PROFILES;
  if (!folder) return undefined;
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.start');
  return async () =>
    writeFileSync(join(folder, `${name}.cpuprofile`), JSON.stringify((await session.post('Profiler.stop')).profile));
}

async function runSide(file = '', name = '', settings = ''): Promise<void> {
  const { sides } = (await import(file)) as { sides: Record<string, Side> };
  const stopProfile = await startProfile(name);
  const figures = await sides[name]?.(JSON.parse(settings) as never);
  await stopProfile?.();
  process.send?.({ result: { ...figures, megabytes: process.resourceUsage().maxRSS / 1024 } });
}

process.on('disconnect', () => process.exit());
runSide(...process.argv.slice(2)).catch((error: Error) => process.send?.({ error: error.stack }));
