// What Temporal does for any workflow: it stores signals, and hands them over with the next workflow task.
import type { Time } from './time';

export class Workflow {
  isOpen = true;
  private readonly mailbox: (() => void)[] = [];
  private readonly waits = new Set<{ holds(): boolean; resolve(): void }>();
  private isInTask = false;

  constructor(protected readonly time: Time) {}

  get hasUnreadSignals(): boolean {
    return this.mailbox.length > 0;
  }

  /** Resolves to `false` if it has closed. Now and then a signal is delivered twice. */
  async signal(handle: () => void): Promise<boolean> {
    await this.time.delay();
    if (!this.isOpen) return false;
    this.mailbox.push(handle);
    if (this.time.oneIn(8)) this.mailbox.push(handle);
    void this.time.delay().then(() => this.isInTask || this.readSignals());
    return true;
  }

  /** It is answered only after every signal before it. */
  async query<Answer>(read: () => Answer): Promise<Answer> {
    do await this.time.delay();
    while (this.isOpen && (this.isInTask || this.hasUnreadSignals));
    return read();
  }

  /** A workflow task that is under way hears nothing until it is over. */
  protected async inTask<Result>(work: () => Promise<Result>): Promise<Result> {
    this.isInTask = true;
    const result = await work();
    this.isInTask = false;
    return result;
  }

  protected readSignals(): void {
    for (const handle of this.mailbox.splice(0)) handle();
    this.stir();
  }

  protected stir(): void {
    for (const wait of this.waits) if (wait.holds() && this.waits.delete(wait)) wait.resolve();
  }

  protected condition(holds: () => boolean, timeoutMs?: number): Promise<void> {
    if (holds()) return Promise.resolve();
    return new Promise((resolve) => {
      const wait = { holds, resolve };
      this.waits.add(wait);
      if (timeoutMs === undefined) return;
      void this.time.sleep(timeoutMs).then(() => {
        if (!this.waits.delete(wait)) return;
        if (!this.isInTask) this.readSignals();
        resolve();
      });
    });
  }

  /** Resolves to `false` if a signal has met the task, which Temporal then throws away. */
  protected async close(): Promise<boolean> {
    await this.inTask(() => this.time.delay());
    this.isOpen = this.hasUnreadSignals;
    return !this.isOpen;
  }
}
