import { startBridge } from '../bridge/bridge';
import { Cluster } from '../bridge/kafka/cluster';
import { progressOfReplay, replayGroupOf } from '../bridge/replay';
import { checkRoutes, type Replay, type Route } from '../bridge/route';
import { matches, Topics } from '../bridge/topics';
import type { KafkaRecord } from '../core/operation/context';
import { ConfigurationError } from '../core/policy/check-settings';
import { SILENT } from '../core/runtime/log';
import { stopRequested } from '../dev/signals';
import { required, type GlobalFlags } from './config';
import { withClient } from './connection';
import { EXIT } from './exit';
import { bar, complain, counted, isAgreed, say } from './terminal';

interface Flags extends GlobalFlags, Replay {
  topic?: string;
  operation?: string;
  dryRun?: boolean;
  yes?: boolean;
}

/** A `when` that throws has its route park the record, so that route has taken it too. */
function takes({ when }: Route, record: KafkaRecord): boolean {
  try {
    return !when || Boolean(when(record));
  } catch {
    return true;
  }
}

/** Each topic's routes, as the live bridge has them. One that is left out still keeps its records from those after it. */
function routesOf(live: Route[], topics: string[], { name, from, until, operation }: Flags): Route[] {
  const isWanted = (route: Route): boolean => operation === undefined || route.operation.name === operation;
  const routes = topics.flatMap((topic) => {
    const onTopic = live.filter((route) => matches(route, topic));
    return onTopic.flatMap((route, index): Route[] => {
      const leftOut = onTopic.slice(0, index).filter((other) => !isWanted(other));
      const when = (record: KafkaRecord): unknown =>
        !leftOut.some((other) => takes(other, record)) && (route.when ? route.when(record) : true);
      return isWanted(route) ? [{ ...route, topic, when, replay: { name, from, until } }] : [];
    });
  });
  if (routes.length === 0) throw new ConfigurationError('no route of the config has that topic and operation');
  return routes;
}

async function topicsOf(cluster: Cluster, live: Route[], { topic }: Flags): Promise<string[]> {
  if (topic !== undefined) return [topic];
  const topics = new Topics(checkRoutes(live));
  await topics.refresh(cluster);
  return topics.names;
}

function warnOfSideEffects(routes: Route[], name: string): void {
  for (const { operation, key } of new Map(routes.map((route) => [route.operation.name, route])).values()) {
    const again =
      operation.definition.key || key
        ? 'has keys of its own, and they will not stop a replay'
        : 'is run under new keys';
    complain(
      `${operation.name} ${again}: each record gets a new idempotency key from the name "${name}", so ITS SIDE EFFECTS WILL BE MADE AGAIN.`,
    );
  }
}

export function run(flags: Flags): Promise<number> {
  return withClient(flags, async (client, config) => {
    const { kafka, consumer } = config;
    const [live, groupId] = [required(config, 'routes').filter(({ replay }) => !replay), required(config, 'groupId')];
    const cluster = new Cluster(kafka, SILENT);
    try {
      await cluster.open();
      const routes = routesOf(live, await topicsOf(cluster, live, flags), flags);
      const topics = new Topics(checkRoutes(routes));
      const progress = (): Promise<{ total: number; left: number }> =>
        progressOfReplay(cluster, replayGroupOf(groupId, flags.name), topics);
      const { total, left } = await progress();
      warnOfSideEffects(routes, flags.name);
      const what = `${left.toLocaleString('en')} of ${counted(total, 'record')} of ${topics.names.join(', ')}`;
      if (flags.dryRun) say(`${what} would be read. Nothing was run.`);
      if (flags.dryRun) return EXIT.ok;
      if (!(await isAgreed(`Replay ${what}?`, flags))) return EXIT.refused;
      const bridge = await startBridge({ client, kafka, groupId, routes, consumer });
      const show = (now: { left: number }): void =>
        complain(`${bar(1 - now.left / Math.max(1, total), 30)} ${counted(now.left, 'record')} left`);
      const timer = setInterval(() => void progress().then(show, () => undefined), 2000);
      void stopRequested().then(bridge.stop);
      await Promise.race([bridge.finished, bridge.done.then(() => bridge.finished)]).finally(
        () => (clearInterval(timer), bridge.stop()),
      );
      say(`The replay ${flags.name} is finished: each record is done, or is a run in Temporal.`);
      return EXIT.ok;
    } finally {
      await cluster.close();
    }
  });
}
