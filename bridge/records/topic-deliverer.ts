import type { Soon } from '../../core/run/attempt-once';
import { GroupedLog } from '../../core/runtime/grouped-log';
import { Batcher } from '../batches/batcher';
import type { Lease } from '../kafka/group-member';
import { Abandoned, Dispatcher } from '../partitions/dispatcher';
import type { CheckedRoute } from '../route';
import { TopicRoutes, type RoutedMessage } from '../topics';
import { deliver } from './deliver';
import { deliverMany } from './deliver-many';
import { orderTagOf, type BridgeContext } from './delivery';
import type { RoutedDelivery } from './to-temporal';
import { inTraceOf } from './trace';

// Joins a topic's dispatcher to the way of a record, with a batcher for each route that has one.

export class TopicDeliverer {
  readonly dispatcher: Dispatcher;
  private readonly log: GroupedLog;
  private readonly batchers = new Map<CheckedRoute, Batcher>();

  constructor(topic: TopicRoutes, bridge: BridgeContext, lease: Lease, fail: (error: unknown) => void) {
    this.log = bridge.log;
    const { batchers } = this;
    for (const route of topic.routes) {
      const { batch } = route;
      if (batch) batchers.set(route, new Batcher({ ...route, batch }, bridge.connection.settings.logger, fail));
    }
    const [first] = topic.routes;
    const mayCross = topic.ordered && topic.routes.length > 1 && batchers.size > 0;
    const dispatcher: Dispatcher = new Dispatcher(topic, lease, fail, {
      one: (partition, message: RoutedMessage) => {
        const route = message.route ?? first;
        const delivery = { bridge, dispatcher, route, batcher: batchers.get(route), partition, message };
        const go = (): Soon<void> => inTraceOf(message, () => deliver(delivery));
        return mayCross ? this.afterOtherRoutes(delivery).then(go) : go();
      },
      many: (partition, messages) =>
        deliverMany({ bridge, dispatcher, route: first, batcher: batchers.get(first), partition }, messages),
      mustGoSingly: () => bridge.crashSearch.isOn,
      drain: async () => {
        this.log.flush();
        await Promise.all([...batchers.values()].map((batcher) => batcher.drain()));
      },
    });
    this.dispatcher = dispatcher;
  }

  flushLogs(): void {
    this.log.flush();
    for (const { log } of this.batchers.values()) log.flush();
  }

  /** An earlier event of its Kafka key may be gathered for another route's batch, and must be durable for it to follow. */
  private async afterOtherRoutes(delivery: RoutedDelivery): Promise<void> {
    const tag = orderTagOf(delivery);
    for (const batcher of this.batchers.values()) {
      if (tag === undefined || batcher === delivery.batcher || !batcher.hasKey(tag)) continue;
      await batcher.drain();
      if (batcher.hasKey(tag)) throw new Abandoned();
    }
  }
}
