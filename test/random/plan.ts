// One key's history, as it is drawn: the operation, its way to run, what the provider does, and what people do.
// Each list begins with its plainest choice, which is where shrinking leads.
import fc from 'fast-check';

/** Times that the operations and the bank agree on. */
export const TIMES = {
  retryMs: 400,
  pendingMs: 2500,
  pollMs: 1000,
  lagMs: 2000,
  keyLifetimeMs: 3000,
  autoRedriveMs: 200,
  pauseMs: 6000,
};

export const FIRST_CENTS = 1000;

const sometimes = (oneIn: number) => fc.nat(oneIn - 1).map((drawn) => drawn === oneIn - 1);

const options = fc.record({
  reconcile: fc.boolean(),
  freshKey: sometimes(3),
  recover: sometimes(3),
  /** `deadLetter: false` */
  drops: sometimes(6),
  autoRedrive: sometimes(3),
  /** The bank forgets idempotency keys within seconds, and `keyLifetime` says so. */
  forgets: sometimes(4),
  /** `maxAttempts` is 1, and not 3. */
  once: fc.boolean(),
  onOutcome: fc.boolean(),
  /** It has a subject and a tenant, so that it can be erased and paused alone. */
  labelled: sometimes(4).map((isPlain) => !isPlain),
});

const habits = fc.record({
  /** `reconcile` also says that a debit is pending, or has failed. */
  tellsMore: fc.boolean(),
  /** Webhooks name their idempotency key. */
  namesKeys: fc.boolean(),
  /** A saga ends by its workflow's timeout, and not by an error. */
  sagaTimesOut: sometimes(3),
  /** An inner call's input has the present time. */
  stampsInner: fc.boolean(),
  /** A batch's record is older than Temporal's retention. */
  isOldRecord: sometimes(3),
});

const WAYS = [
  'workflow',
  'later',
  'inline',
  'double click',
  'fast start',
  'batch',
  'import',
  'inner call',
  'saga step',
] as const;

const reply = fc.record({
  does: fc.constantFrom(
    'is down',
    'declines',
    'pays',
    'pays, and the reply is lost',
    'declines, and the reply is lost',
    'never gets the request',
    'pays, and a bug throws',
    'is pending, and pays',
    'is pending, and fails',
    'is pending, and pays, and the reply is lost',
    'is pending, and fails, and the reply is lost',
  ),
  /** When each copy of its webhook is sent. One at 0 overtakes the reply. */
  webhooksMs: fc.array(fc.constantFrom(0, 150, 700, 1500, 4000), { maxLength: 2 }),
});

const act = fc.record({
  does: fc.constantFrom(
    'start again',
    'cancel',
    'cancel and discard',
    'retry now',
    'replace',
    'redrive',
    'patch',
    'resolve',
    'discard',
    'bulk redrive',
    'bulk patch',
    'bulk discard',
    'second card',
    'second card',
    'pay by link',
    'chargeback',
    'approved patch',
    'overtaken patch',
    'withdrawn patch',
    'pause its tenant',
    'erase',
    'erase',
  ),
  on: fc.constantFrom('parking', 'call', 'start', 'fallback'),
  nth: fc.constantFrom(1, 1, 2, 3),
  /** With `'meanwhile'`, the call, the fallback or the hook is slow enough for the act to fall inside it. */
  afterMs: fc.constantFrom('meanwhile', 0, 30, 300, 1500, 3500),
});

export const plans = fc
  .record({
    options,
    habits,
    way: fc.constantFrom(...WAYS),
    /** For each call in turn. The bank pays any that follow. */
    replies: fc.array(reply, { minLength: 1, maxLength: 5 }),
    acts: fc.array(act, { maxLength: 4 }),
  })
  .map(({ options: drawn, way, habits: drawnHabits, replies, acts }) => {
    const own = { ...drawn };
    // Dogged refuses the first pair, and makes no inline attempt beside the others.
    if (way === 'batch' || way === 'import') Object.assign(own, { freshKey: false, labelled: false });
    if (way === 'inline' || way === 'double click') Object.assign(own, { freshKey: false, onOutcome: false });
    // Each needs a topic of its own.
    if (way === 'batch' || way === 'import') Object.assign(own, { drops: false, forgets: false, once: false });
    // A reconcile that could only say "it did not happen" of such a debit would be lying.
    const tellsMore = drawnHabits.tellsMore || replies.some(({ does }) => /^is pending.*lost$/.test(does));
    return { options: own, way, habits: { ...drawnHabits, tellsMore }, replies, acts };
  });

export type Plan = typeof plans extends fc.Arbitrary<infer Drawn> ? Drawn : never;
