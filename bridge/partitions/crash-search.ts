// After a crash, the events that may have been under way run one at a time, each named in a commit first. If the
// process ends again, the next owner knows whom to blame.
import { pause } from '../../core/runtime/timers';
import type { Partition } from './partition';

/** Most crashes are nobody's fault, so the search is short at first. Each further crash makes it four times as long. */
const FIRST_SEARCH_MS = 5000;
/** A promise that the handler forgot to await may reject just after it has returned. */
const AFTERMATH_MS = 5;

export class CrashSearch {
  private untilMs?: number;
  private readonly suspected: Partition[];
  private queue: Promise<void> = Promise.resolve();

  constructor(partitions: Partition[]) {
    this.suspected = partitions.filter(({ metadata }) => metadata.crashes.inherited > 0);
  }

  get isOn(): boolean {
    if (this.suspected.length === 0) return false;
    const crashes = Math.max(...this.suspected.map(({ metadata }) => metadata.crashes.inherited));
    this.untilMs ??= Date.now() + FIRST_SEARCH_MS * 4 ** Math.min(crashes - 1, 5);
    const hasSuspects = this.suspected.some(({ metadata, doneUpTo = '0' }) => metadata.attempts.inheritedFor(doneUpTo));
    if (!hasSuspects || Date.now() > this.untilMs) this.suspected.length = 0;
    return this.suspected.length > 0;
  }

  /** Runs `work` with no other event's beside it, while the search is on. `commit` must have the note stored. */
  async alone<T>(
    partition: Partition,
    offset: string,
    commit: () => Promise<void>,
    work: () => Promise<T>,
  ): Promise<T> {
    const earlier = this.queue;
    let letNextIn = (): void => undefined;
    this.queue = new Promise((resolve) => (letNextIn = resolve));
    await earlier;
    if (!this.isOn) {
      letNextIn();
      return work();
    }
    let holding = true;
    const letGo = (): void => {
      if (holding) partition.metadata.crashes.noteAlone();
      holding = false;
      // The caller marks this event done first. The next commit then passes it, and a crash does not repeat it.
      setImmediate(letNextIn);
    };
    const timer = setTimeout(letGo, (this.untilMs ?? 0) - Date.now());
    try {
      partition.metadata.crashes.noteAlone(offset);
      await commit();
      return await work().finally(() => pause(AFTERMATH_MS));
    } finally {
      clearTimeout(timer);
      letGo();
    }
  }
}
