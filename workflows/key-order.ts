// Order among the runs of one Kafka key: each waits for the one before it.
import { CancellationScope, condition, defineSignal, setHandler, workflowInfo } from '@temporalio/workflow';
import { SIGNALS } from '../core/format/stored/run';
import { historyIsLong, local, remote } from './activity-proxies';
import { hasSettled } from './has-settled';
import { signalIfOpen } from './signal-if-open';

/** A terminated run tells nobody, so after this long its follower begins to look for itself. */
const TRUST_FOR_MS = 60_000;

export class Order {
  /** The run that this one follows has said that it is ending. */
  released = false;

  constructor(readonly followers: string[] = []) {
    setHandler(defineSignal<[unknown]>(SIGNALS.follow), (id) => {
      if (typeof id === 'string' && id !== '' && id.length <= 1000 && !followers.includes(id)) followers.push(id);
    });
    setHandler(defineSignal(SIGNALS.proceed), () => this.release());
  }

  /** Asks that run to say when it ends. Resolves to `false` if it has ended already, or can take no more signals. */
  follow(id: string): Promise<boolean> {
    this.released = false;
    return this.signalFollow(id);
  }

  /** Resolves to whether the run that this one follows has said that it is ending. */
  async toldWithin(waitMs: number): Promise<boolean> {
    const told = await condition(() => this.released, waitMs);
    this.released = false;
    return told;
  }

  /**
   * Costs one signal and a fixed number of events, however long it lasts: an activity's retries leave none in history.
   * Cancellation does not end it, since followers count on this run.
   */
  async awaitTurn(after: string): Promise<void> {
    const willBeTold = await this.signalFollow(after);
    if (willBeTold ? await condition(() => this.released, TRUST_FOR_MS) : !(await local['dogged.isAhead'](after)))
      return;
    const looking = remote({
      retry: { initialInterval: willBeTold ? TRUST_FOR_MS : 1000, maximumInterval: '5 minutes' },
    });
    while (!this.released) {
      const scope = new CancellationScope();
      const hasLooked = hasSettled(scope.run(() => looking['dogged.isAhead'](after)).then(() => this.release()));
      await condition(() => this.released || hasLooked());
      scope.cancel();
    }
  }

  /** As runs of format 1 began to wait: a signal each minute. Resolves to `false` if the history grew long first. */
  async awaitTurnBySignals(after: string): Promise<boolean> {
    while (!historyIsLong()) {
      if (!(await this.signalFollow(after)) || (await condition(() => this.released, TRUST_FOR_MS))) return true;
    }
    return this.released;
  }

  async releaseFollowers(): Promise<void> {
    for (let id = this.followers.shift(); id !== undefined; id = this.followers.shift()) {
      await signalIfOpen(id, SIGNALS.proceed);
    }
  }

  private release(): void {
    this.released = true;
  }

  private signalFollow(id: string): Promise<boolean> {
    return signalIfOpen(id, SIGNALS.follow, workflowInfo().workflowId);
  }
}
