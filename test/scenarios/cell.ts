// One row of the table in one mode: an operation that keeps a record of all that is asked of it.
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { jsonOf, listen } from '../support/http';
import { dogged } from '../support/processes';
import { collect, gate, operation, serve } from '../support/temporal';
import { IN_PROCESS, INLINE, KAFKA, ORDER } from './modes';
import { DOOMED } from '../support/times';
import { hasPassed, oneWaitsFor } from '../support/waits';

class ParkIt extends Error {
  retryable = false;
}

/** Timers on the server and in a worker need not agree to the millisecond. */
const EARLY_MS = 25;
const PATIENTLY = { everyMs: 100, timeoutMs: 150_000 };
const ASKING = { everyMs: 400, timeoutMs: 150_000 };

export class Cell {
  calls = [];
  waits = [];
  heard = [];
  innerKeys = [];
  notices = [];
  outcomes = [];
  /** What each call of `run` was given. */
  seen = [];
  /** When each lost attempt was noticed. */
  lostAtMs = [];
  cancelling = new AbortController();
  isParking = false;
  slot = gate();

  constructor(row, mode, way) {
    Object.assign(this, { row, mode, way });
    const {
      reconcile,
      recover = [],
      listeners = [],
      deadLetter = () => true,
      hints,
      onParked,
      onOutcome,
      ...rest
    } = row.fields ?? {};
    const run = (order, context) => this.run(order, context);
    const runBatch = (items, shared) =>
      Promise.allSettled(items.map(async (item) => run(item.input, { ...item, ...shared })));
    this.op = operation({
      ...rest,
      ...way.fields,
      ...(way.asList ? { run: undefined, runBatch } : { run }),
      reconcile: reconcile && ((...args) => (this.calls.push('reconcile'), reconcile(...args, this))),
      recover: recover.map((rule) =>
        on(rule.errorClass, (...args) => this.isParking || (this.calls.push('recover'), rule.recover(...args, this))),
      ),
      onOutcome: onOutcome && ((outcome) => onOutcome(outcome, this)),
      hints: (error) => (this.isParking ? undefined : hints?.(error)),
      deadLetter: () => this.isParking || deadLetter(),
      listeners: [...listeners, this.listener()],
      onParked: async (event) => {
        if (!this.isParking) await onParked?.(event, this);
        this.parkedAs = event.id;
        this.isParked = true;
      },
    });
  }

  async run(order, context) {
    if (this.isParking) throw new ParkIt();
    if (order.id === 'bystander') return 'not our concern';
    if (order.id === 'slot') return ((this.hasSlot = true), this.slot.opened);
    const answer = this.row.answers[Math.min(this.seen.length, this.row.answers.length - 1)];
    this.noteCall({ ...context, input: { ...order } });
    if (answer instanceof Error) throw answer;
    return typeof answer === 'function' ? answer(order, context, this) : answer;
  }

  noteCall(given) {
    this.calls.push(`run ${given.attempt}`);
    this.seen.push({ ...given, atMs: Date.now() });
  }

  listener() {
    const hear = (hook) => (event) => {
      if (hook === 'onError' && event.error.name === 'WorkerLostError') this.lostAtMs.push(Date.now());
      if (this.isParking || ![ORDER.id, ''].includes(event.key)) return;
      this.heard.push(`${hook} ${event.attempt}`);
      if (event.waitMs !== undefined) this.waits.push(event.waitMs);
      if (hook === 'onClose') this.closed = { status: event.status, reason: event.reason };
    };
    return Object.fromEntries(['onOpen', 'onError', 'onSuccess', 'onClose'].map((hook) => [hook, hear(hook)]));
  }

  letter() {
    return this.letters.get(this.parkedAs);
  }

  async redrive(options) {
    return (await this.letters.redriveAll([await this.letter()], options)).result();
  }

  /** The id of the run or batch that has the event. */
  async openRun(isWanted = async (_id) => true) {
    if (this.mode === 'retry') return undefined;
    const find = async () => {
      const open = await collect(this.client.runs({ operation: this.op }));
      const run = open.find(({ key }) => key !== 'slot');
      const isOpen = run && ['running', 'waiting'].includes((await this.client.status(run.id)).state);
      return isOpen && (await isWanted(run.id)) && run.id;
    };
    return until(find, ASKING);
  }

  async waitingRun() {
    await until(() => this.waits.length > 0, PATIENTLY);
    return this.openRun(async (id) => Date.parse((await this.client.status(id)).nextAttemptAt) > Date.now() + 60_000);
  }

  /** The event has come as far as a pause lets it. An inline route leaves it in Kafka, which nothing shows but time. */
  isHeld() {
    if (!INLINE.includes(this.mode) || !KAFKA.includes(this.mode)) return oneWaitsFor(this.client, this.op, /resumed/);
    return until(() => this.bridge, PATIENTLY).then(() => hasPassed(1500));
  }

  cancel(id) {
    return this.mode === 'retry' ? this.cancelling.abort() : this.client.cancel(id);
  }

  async takeTheSlot() {
    await this.client.start(this.op, { id: 'slot' });
    await until(() => this.hasSlot, PATIENTLY);
  }

  freeTheSlot() {
    this.slot.open();
  }

  /** The first attempt is made by a process that is killed during it, and the rest by a worker here. */
  async startOnDoomedWorker(start) {
    await this.worker.stop();
    const url = await listen(async (request) => {
      this.noteCall(await jsonOf(request));
      await doomed.end('SIGKILL');
      await serve([this.op], { taskQueue: this.taskQueue });
    });
    const env = {
      OPERATION: JSON.stringify({ name: this.op.name, retry: this.row.fields.retry, url, ...this.way.fields }),
    };
    const doomed = dogged(['worker', '-c', 'test/fixtures/doomed.config.js', '--task-queue', this.taskQueue], {
      env: { ...env, ...DOOMED, DOGGED_LOG_LEVEL: 'info' },
    });
    await doomed.said(/is running/);
    await start(this);
  }

  async ended(expectsParking) {
    await until(() => this.closed, PATIENTLY);
    if (!expectsParking || IN_PROCESS.includes(this.mode)) return;
    await until(async () => this.isParked && (await this.letter()).state !== 'redriving', ASKING);
  }

  async playAndCheck(app) {
    const { row, mode, seen } = this;
    const expected = { ...row.expected, ...(row.except?.modes.includes(mode) && row.except.expected) };
    expect(await this.play(app, expected)).toEqual(expected);
    await row.check?.(this);
    if (mode === 'simulate' || row.waitsAreCutShort) return;
    const gapsMs = seen.slice(1).map(({ atMs }, index) => atMs - seen[index].atMs);
    expect(gapsMs.filter((gapMs, index) => gapMs < expected.waits[index] - EARLY_MS)).toEqual([]);
  }

  /** Plays the row, and gives what came of it in the form of `expected`. */
  async play(app, expected) {
    Object.assign(this, app);
    const { park, start } = this.way;
    if (park) {
      this.isParking = true;
      await park(this);
      await until(() => this.isParked, PATIENTLY);
      Object.assign(this, { isParking: false, isParked: false });
    }
    await this.row.before?.(this);
    const begun = this.row.firstWorkerIsKilled ? this.startOnDoomedWorker(start) : start(this);
    await Promise.all([begun, this.row.meanwhile?.(this)]);
    if (this.row.afterwards) await this.ended(true).then(() => this.row.afterwards(this));
    await this.ended(expected.parked);
    await this.bridge?.stop();
    return { ...this.closed, calls: this.calls, waits: this.waits, ...(await this.parking(expected)) };
  }

  async parking({ parked, inDoubt }) {
    // `retry` keeps nothing.
    if (this.mode === 'retry') return { parked, inDoubt };
    if (this.simulation) return this.simulation.parked ? { parked: true, inDoubt: this.simulation.inDoubt } : {};
    if (!this.isParked || this.closed.status === 'succeeded') return {};
    const { reason, outcomeUnknown } = await this.letter();
    return { parked: true, reason, inDoubt: outcomeUnknown };
  }
}

export function cellsOf(rows, modes, isWanted = (_row, _mode) => true) {
  return rows.flatMap((row) =>
    Object.entries(modes)
      .filter(([mode]) => !row.notIn?.includes(mode) && isWanted(row, mode))
      .map(([mode, way]) => new Cell(row, mode, way)),
  );
}
