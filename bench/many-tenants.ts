// The memory that 100,000 tenants' breakers and slots take. A workflow for each would take an hour, and measure Temporal's cache.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { TenantSlots } from '../activities/tenant-slots';
import { Breaker, readBreaker } from '../core/operation/flow/breaker';
import { printTable, type Section } from './measure';

const manyTenants: Section = async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc') as () => void;
  const heapMegabytes = (): number => (collectGarbage(), process.memoryUsage().heapUsed / 2 ** 20);
  const before = heapMegabytes();
  const [slots, breaker] = [
    new TenantSlots(() => undefined),
    new Breaker(readBreaker('breaker', 'webhook', { perTenant: true })),
  ];
  const rows = [];
  for (let tenants = 1; tenants <= 1_000_000; tenants++) {
    const slot = slots.take(`merchant-${tenants}`, { most: 5 }, `webhook/${tenants}`);
    breaker.of(`merchant-${tenants}`).record('call', tenants % 2 ? 'succeeded' : 'failed', Date.now());
    if ('giveBack' in slot) slot.giveBack();
    if (/^10{4,}$/.test(String(tenants))) rows.push([tenants, heapMegabytes() - before, breaker.tenantsOpen]);
  }
  printTable('One attempt for each tenant', ['Tenants', 'Heap, MB', 'Open breakers'], rows);
};

export const sections = { 'many-tenants': manyTenants };
