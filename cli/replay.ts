import { startBridge } from '../bridge/bridge';
import { Cluster } from '../bridge/kafka/cluster';
import { progressOfReplay, replayGroupOf } from '../bridge/replay';
import { checkRoutes, type Replay, type Route } from '../bridge/route';
import { Topics } from '../bridge/topics';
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

/** A route that is left out must still keep its records from the ones after it. */
function routesOf(all: readonly Route[], { name, from, until, topic, operation }: Flags): Route[] {
  const reads = (route: Route): boolean =>
    topic === undefined || (typeof route.topic === 'string' ? route.topic === topic : topic.search(route.topic) >= 0);
  const onTopic = all.filter((route) => !route.replay && reads(route));
  const routes = onTopic.flatMap((route, index): Route[] => {
    if (operation !== undefined && route.operation.name !== operation) return [];
    const earlier = onTopic
      .slice(0, index)
      .filter((other) => String(other.topic) === String(route.topic) && other.operation.name !== operation);
    const when = (record: KafkaRecord): unknown =>
      !earlier.some((other) => other.when?.(record)) && (route.when?.(record) ?? !route.when);
    return [
      {
        ...route,
        topic: topic ?? route.topic,
        when: operation === undefined ? route.when : when,
        replay: { name, from, until },
      },
    ];
  });
  if (routes.length === 0) throw new ConfigurationError('no route of the config has that topic and operation');
  return routes;
}

function warnOfSideEffects(routes: Route[], name: string): void {
  for (const { operation, key } of routes) {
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
    const [routes, groupId] = [routesOf(required(config, 'routes'), flags), required(config, 'groupId')];
    const topics = new Topics(checkRoutes(routes));
    const cluster = new Cluster(kafka, SILENT);
    const progress = (): Promise<{ total: number; left: number }> =>
      progressOfReplay(cluster, replayGroupOf(groupId, flags.name), topics);
    try {
      await cluster.open().then(() => topics.refresh(cluster));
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
