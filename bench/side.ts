// The process of one side. It reports to its parent, which then ends it.
import type { Side } from './measure';

async function runSide(file = '', name = '', settings = ''): Promise<void> {
  const { sides } = (await import(file)) as { sides: Record<string, Side> };
  const figures = await sides[name]?.(JSON.parse(settings) as never);
  process.send?.({ result: { ...figures, megabytes: process.resourceUsage().maxRSS / 1024 } });
}

process.on('disconnect', () => process.exit());
runSide(...process.argv.slice(2)).catch((error: Error) => process.send?.({ error: error.stack }));
