// Order among the runs of one Kafka key: each waits for the one before it.
import { condition, defineSignal, getExternalWorkflowHandle, setHandler, workflowInfo } from '@temporalio/workflow';
import { SIGNALS } from '../operation/shapes';
import { historyIsLong } from './activities';

/** A terminated run tells nobody, so its follower asks again this often. */
const ASK_AGAIN_MS = 60_000;

export class Order {
  private released = false;

  constructor(readonly followers: string[] = []) {
    setHandler(defineSignal<[string]>(SIGNALS.follow), (id) => void (followers.includes(id) || followers.push(id)));
    setHandler(defineSignal(SIGNALS.proceed), () => void (this.released = true));
  }

  /** Resolves to `false` if the history grew long first. Cancellation does not end it: followers count on this run. */
  async awaitTurn(after: string): Promise<boolean> {
    while (!historyIsLong()) {
      // A signal fails only where the workflow has ended.
      const stillRunning = await getExternalWorkflowHandle(after)
        .signal(SIGNALS.follow, workflowInfo().workflowId)
        .then(
          () => true,
          () => false,
        );
      if (!stillRunning || (await condition(() => this.released, ASK_AGAIN_MS))) return true;
    }
    return this.released;
  }

  async releaseFollowers(): Promise<void> {
    for (let id = this.followers.shift(); id !== undefined; id = this.followers.shift()) {
      await getExternalWorkflowHandle(id)
        .signal(SIGNALS.proceed)
        .catch(() => undefined);
    }
  }
}
