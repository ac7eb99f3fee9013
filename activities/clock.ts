// Temporal's clock, as a worker knows it. A key's record passes from worker to worker, so its times are by that one clock.
import { Context } from '@temporalio/activity';
import type { TemporalConnection } from '../client/connection/connection';
import { msOf } from '../client/connection/visibility';
import { describe } from '../client/runs/runs';
import { heartbeatNow, lastHeartbeat, ownWorkflow } from './current-activity';

const CHECK_EVERY_MS = 600_000;

export class TemporalClock {
  private measuredAheadMs = 0;
  private checked?: { atMs: number; done: Promise<void> };
  private readonly madeAtMs = Date.now();

  constructor(private readonly connection: TemporalConnection) {}

  /** How far Temporal's clock is ahead of this process's. A server that skips time shows that in each task. */
  get aheadMs(): number {
    const { isLocal, currentAttemptScheduledTimestampMs: scheduledMs } = Context.current().info;
    return isLocal ? this.measuredAheadMs : Math.max(this.measuredAheadMs, scheduledMs - Date.now());
  }

  get nowMs(): number {
    return Date.now() + this.aheadMs;
  }

  /** When this worker started. */
  get startedAtMs(): number {
    return this.madeAtMs + this.measuredAheadMs;
  }

  /** For a normal activity that is about to begin. It costs two calls to Temporal in ten minutes. */
  async check(): Promise<void> {
    if (Context.current().info.isLocal) return;
    if (!this.checked || Math.abs(Date.now() - this.checked.atMs) > CHECK_EVERY_MS) {
      const done = this.measure().catch(() => {
        this.checked = undefined;
      });
      this.checked = { atMs: Date.now(), done };
    }
    await this.checked.done;
  }

  /** Temporal stamps a heartbeat between its sending and its answer. A clock that fits that span is taken to be right. */
  private async measure(): Promise<void> {
    const { workflowId, runId } = ownWorkflow();
    const sentMs = Date.now();
    await heartbeatNow(this.connection, lastHeartbeat());
    const answeredMs = Date.now();
    const run = await describe(this.connection, workflowId, { runId });
    const own = run?.raw.pendingActivities?.find(({ activityId }) => activityId === Context.current().info.activityId);
    if (!own?.lastHeartbeatTime) return;
    const stampMs = msOf(own.lastHeartbeatTime);
    this.measuredAheadMs = Math.min(Math.max(0, stampMs - answeredMs), stampMs - sentMs + 1);
  }
}
