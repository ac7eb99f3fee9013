import { connectionOf } from '../client/client';
import { onlyFields, refuse } from '../core/policy/check-settings';
import { healthOf, type Health } from '../core/runtime/health';
import type { Bridge, BridgeOptions } from './bridge-types';
import { startGroupBridge } from './group-bridge';
import { honouredSettings } from './kafka/consumer-settings';
import { replayGroupOf } from './replay';
import { checkRoutes, type RouteRule } from './route';
import { Topics } from './topics';

// A bridge is a member of its group, and of one more for each name of a replay.

function topicsByGroup(groupId: string, rules: RouteRule[]): Map<string, Topics> {
  const groupOf = ({ replay }: RouteRule): string => (replay ? replayGroupOf(groupId, replay.name) : groupId);
  return new Map(
    [...new Set(rules.map(groupOf))].map((group) => [
      group,
      new Topics(rules.filter((rule) => groupOf(rule) === group)),
    ]),
  );
}

/** If one fails, all stop. Lag, stalls and counts are the live group's, so that a replay sets off no alert of its. */
function together(live: Bridge, replays: Bridge[]): Bridge {
  const all = [...new Set([live, ...replays])];
  const stop = async (): Promise<void> => void (await Promise.all(all.map((bridge) => bridge.stop())));
  const finished = Promise.all(replays.map((bridge) => bridge.finished)).then(() => undefined);
  finished.catch(() => undefined);
  return {
    ...live,
    finished,
    stop,
    done: Promise.all(all.map(({ done }) => done)).then(stop, (error: unknown) =>
      stop().then(() => Promise.reject(error)),
    ),
    async health(): Promise<Health> {
      const each = await Promise.all(all.map((bridge) => bridge.health()));
      return healthOf(
        each.every(({ alive }) => alive),
        [...new Set(each.flatMap(({ problems }) => problems))],
      );
    },
  };
}

export async function startBridge(options: BridgeOptions): Promise<Bridge> {
  onlyFields("startBridge's options", options, ['client', 'kafka', 'groupId', 'routes', 'consumer']);
  const { groupId, consumer = {} } = options;
  if (typeof groupId !== 'string' || groupId === '') refuse('groupId', groupId, 'text');
  const { logger, retry } = connectionOf(options.client).settings;
  const groups = topicsByGroup(groupId, checkRoutes(options.routes, retry));
  const settings = honouredSettings(consumer, logger);
  const started = new Map<string, Bridge>();
  try {
    for (const [group, topics] of groups) started.set(group, await startGroupBridge(options, group, topics, settings));
  } catch (error) {
    await Promise.all([...started.values()].map((bridge) => bridge.stop()));
    throw error;
  }
  const replays = [...started].flatMap(([group, bridge]) => (group === groupId ? [] : bridge));
  const live = started.get(groupId) ?? (replays[0] as Bridge);
  return started.size === 1 ? live : together(live, replays);
}
