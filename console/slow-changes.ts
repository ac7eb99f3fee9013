// A browser has six connections to one server, so no request may last as long as a run, or a wait for `reconcile`, does.
import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { pause } from '../client';

/** What came of a change, for the person who asked for it. */
export interface Said {
  tone: 'good' | 'bad' | 'warn';
  text: string;
  /** The bulk change in which it waits for approval. */
  proposalId?: string;
}

/** With `changeId`, the change is under way, and the page asks again. */
export type ChangeAnswer = Said | { changeId: string };

class UnknownChange extends Error {
  readonly statusCode = 410;
}

const ANSWER_WITHIN_MS = 500;
const MOST_KEPT = 1000;

/** The change itself is durable. Only the words of its result are lost with this process. */
export class SlowChanges {
  private readonly results = new LRUCache<string, Promise<Said>>({ max: MOST_KEPT });

  begin(result: Promise<Said>): Promise<ChangeAnswer> {
    const changeId = randomUUID();
    this.results.set(changeId, result);
    return this.answerSoon(changeId);
  }

  /** Rejects as the change does. */
  async answerSoon(changeId: string): Promise<ChangeAnswer> {
    const result = this.results.get(changeId);
    if (!result) throw new UnknownChange('the console has been restarted since, and no longer has its result');
    return (await Promise.race([result, pause(ANSWER_WITHIN_MS)])) ?? { changeId };
  }
}
