// A browser has six connections to one server, so no request may last as long as a run does.
import { LRUCache } from 'lru-cache';
import { messageOf, OperationFailedError, pause } from '../client';

/** A redrive that was asked for here, and outlasted its request. */
export interface AskedRedrive {
  /** Absent while it is being checked or is running. */
  refusal?: string;
}

const ANSWER_WITHIN_MS = 500;
const MOST_KEPT = 1000;

/** The redrive itself is durable. Only the words of a late refusal are lost with this process. */
export class AskedRedrives {
  private readonly asked = new LRUCache<string, AskedRedrive>({ max: MOST_KEPT });

  of(id: string): AskedRedrive | undefined {
    return this.asked.get(id);
  }

  /** Gives its ending or its refusal if that comes at once, and otherwise says that it is under way. */
  async answerSoon(id: string, redrive: Promise<{ status: string }>): Promise<{ status: string }> {
    this.asked.delete(id);
    const ending = redrive.catch((error: unknown) =>
      error instanceof OperationFailedError ? { status: 'failed' } : Promise.reject(error),
    );
    const early = await Promise.race([ending, pause(ANSWER_WITHIN_MS)]);
    if (early) return { status: early.status };
    this.asked.set(id, {});
    ending.then(
      () => this.asked.delete(id),
      (error: unknown) => this.asked.set(id, { refusal: messageOf(error) }),
    );
    return { status: 'redriving' };
  }
}
