import type { Policy } from '../policy/policy';
import type { Breaker } from './breaker';
import type { KafkaRecord } from './context';
import type { Operation } from './define';
import type { Logger } from './log';
import type { Identity, Progress } from './shapes';

/** One run as this process sees it, whether in an activity or inline. */
export interface Run {
  readonly operation: Operation;
  readonly policy: Policy;
  readonly timeoutMs: number;
  readonly breaker?: Breaker;
  readonly logger: Logger;
  readonly progress: Progress;
  readonly inline?: true;
  /** Fires when the run is cancelled; or, with a `WorkerLostError`, when this process has lost it. */
  readonly cancelled?: AbortSignal;
  /** These are functions so that a busy inline route pays only for what its handler reads. */
  identity(): Identity;
  record(): KafkaRecord | undefined;
  /** The parsed input. Never one that has been handed out before. */
  input(): unknown;
  /** Told when `progress` holds a new checkpoint. */
  checkpointed?(): void;
}
