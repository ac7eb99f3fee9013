// Timeouts of one length run out in the order in which they began, so they share a timer.
// On a busy route, one of Node's own for each call would take a fifteenth of the time.
import { AsyncResource } from 'node:async_hooks';

/** The timer is everyone's, so it must not carry the async context of the call that happened to set it. */
const NO_CONTEXT = new AsyncResource('dogged.timeouts');

class Timeout {
  earlier?: Timeout;
  later?: Timeout;

  constructor(
    public line: Line | undefined,
    readonly dueAtMs: number,
    readonly fire: () => void,
  ) {}

  cancel(): void {
    this.line?.remove(this);
  }
}

const lines = new Map<number, Line>();

class Line {
  private first?: Timeout;
  private last?: Timeout;
  private timer?: NodeJS.Timeout;

  constructor(private readonly lengthMs: number) {}

  add(fire: () => void): Timeout {
    const timeout = new Timeout(this, performance.now() + this.lengthMs, fire);
    timeout.earlier = this.last;
    if (this.last) this.last.later = timeout;
    else this.first = timeout;
    this.last = timeout;
    this.timer ??= this.wakeIn(this.lengthMs);
    return timeout;
  }

  remove(timeout: Timeout): void {
    const { earlier, later } = timeout;
    if (earlier) earlier.later = later;
    else this.first = later;
    if (later) later.earlier = earlier;
    else this.last = earlier;
    timeout.line = undefined;
    timeout.earlier = undefined;
    timeout.later = undefined;
    if (this.first) return;
    clearTimeout(this.timer);
    lines.delete(this.lengthMs);
  }

  private wakeIn(waitMs: number): NodeJS.Timeout {
    return NO_CONTEXT.runInAsyncScope(() => setTimeout(() => this.fireThoseDue(), waitMs));
  }

  private fireThoseDue(): void {
    const nowMs = performance.now();
    for (let due = this.first; due && due.dueAtMs <= nowMs; due = this.first) {
      this.remove(due);
      due.fire();
    }
    if (this.first) this.timer = this.wakeIn(Math.ceil(this.first.dueAtMs - nowMs));
  }
}

export function startTimeout(lengthMs: number, fire: () => void): { cancel(): void } | undefined {
  if (lengthMs === Infinity) return undefined;
  let line = lines.get(lengthMs);
  if (!line) {
    line = new Line(lengthMs);
    lines.set(lengthMs, line);
  }
  return line.add(fire);
}
