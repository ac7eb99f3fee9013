import type { Logger } from '../../core/runtime/log';
import type { Commit } from '../kafka/cluster';
import { BLOCKED_LENGTH } from './commit-metadata';

// How much commit metadata this Kafka takes and keeps. A bridge finds that out as it goes.

const GIVEN_UP =
  'after a restart or a rebalance, a crashed inline attempt or batch may run again with no doubt, and a truncated log goes unnoticed';

export class MetadataRoom {
  blockedLength = BLOCKED_LENGTH;
  /** `false` where the broker takes too little for any to be of use. */
  isUsable = true;
  private wasReadBack = false;

  constructor(private readonly logger: Logger) {}

  /** Kafka has refused a commit for its size. */
  shrink(): void {
    if (this.blockedLength === BLOCKED_LENGTH)
      this.logger.warn(
        {},
        "the broker's offset.metadata.max.bytes is under 4096, so the committed offset stays behind sooner while keys are blocked",
      );
    this.isUsable = this.blockedLength > 0;
    if (!this.isUsable)
      this.logger.error({}, `the broker takes almost no commit metadata, so none is sent: ${GIVEN_UP}`);
    this.blockedLength = this.blockedLength < 100 ? 0 : Math.floor(this.blockedLength / 2);
  }

  /** Once, after the first commit. */
  async checkIsKept(readBack: () => Promise<Commit[]>): Promise<void> {
    if (this.wasReadBack || !this.isUsable) return;
    const [commit] = await readBack().catch(() => []);
    this.wasReadBack = commit !== undefined;
    if (commit && !commit.metadata) this.logger.error({}, `this Kafka does not keep commit metadata: ${GIVEN_UP}`);
  }
}
