// After a crash, the events that may have been under way run one at a time, each named in a commit first. If the
// process ends again, the next owner knows whom to blame.
import { Mutex } from 'async-mutex';
import { pause } from '../../core/runtime/timers';
import type { Partition } from './partition';

/** Most crashes are nobody's fault, so the search is short at first. Each further crash makes it four times as long. */
const FIRST_SEARCH_MS = 5000;
/** A promise that the handler forgot to await may reject just after it has returned. */
const AFTERMATH_MS = 5;

/** Lets other events run during a wait, which resolves to whether the event will be attempted again. */
export type StandAside = (wait: () => Promise<boolean>) => Promise<boolean>;

export class CrashSearch {
  private untilMs?: number;
  private readonly suspected: Partition[] = [];
  private readonly turn = new Mutex();

  /** These have just been taken over. */
  consider(partitions: Partition[]): void {
    const crashed = partitions.filter(({ metadata }) => metadata.crashes.inherited > 0);
    this.suspected.push(...crashed);
    if (crashed.length > 0) this.untilMs = undefined;
  }

  get isOn(): boolean {
    if (this.suspected.length === 0) return false;
    const crashes = Math.max(...this.suspected.map(({ metadata }) => metadata.crashes.inherited));
    this.untilMs ??= Date.now() + FIRST_SEARCH_MS * 4 ** Math.min(crashes - 1, 5);
    const hasSuspects = this.suspected.some(({ metadata, doneUpTo = '0' }) => metadata.attempts.inheritedFor(doneUpTo));
    if (!hasSuspects || Date.now() > this.untilMs) this.suspected.length = 0;
    return this.suspected.length > 0;
  }

  /**
   * Runs `work` with no other event's beside it, while the search is on. `commit` must have the note stored. `work` must
   * stand aside whenever it waits: those behind it hold the route's slots, and it would never get one back.
   */
  async alone<T>(
    partition: Partition,
    offset: string,
    commit: () => Promise<void>,
    work: (standAside: StandAside) => Promise<T>,
  ): Promise<T> {
    let endTurn = await this.takeTurn(partition, offset, commit);
    const standAside: StandAside = async (wait) => {
      await pause(AFTERMATH_MS);
      endTurn();
      const goesOn = await wait();
      if (goesOn) endTurn = await this.takeTurn(partition, offset, commit);
      return goesOn;
    };
    try {
      const result = await work(standAside).finally(() => pause(AFTERMATH_MS));
      // Not before its last attempt here, since it may be a retry that ends the process.
      partition.metadata.crashes.clearBlame(offset);
      return result;
    } finally {
      endTurn();
    }
  }

  /** Resolves, once this event is named in a commit, to the function that ends its turn. */
  private async takeTurn(partition: Partition, offset: string, commit: () => Promise<void>): Promise<() => void> {
    const letNextIn = await this.turn.acquire();
    if (!this.isOn) {
      letNextIn();
      return () => undefined;
    }
    let holding = true;
    const endTurn = (): void => {
      if (holding) partition.metadata.crashes.noteAlone();
      holding = false;
      clearTimeout(timer);
      // The caller marks this event done first. The next commit then passes it, and a crash does not repeat it.
      setImmediate(letNextIn);
    };
    const timer = setTimeout(endTurn, (this.untilMs ?? 0) - Date.now());
    partition.metadata.crashes.noteAlone(offset);
    try {
      await commit();
    } catch (error) {
      endTurn();
      throw error;
    }
    return endTurn;
  }
}
