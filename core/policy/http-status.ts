// What an HTTP answer says about trying again, whichever client received it.

export const RETRIED_STATUSES = [408, 425, 429, 500, 502, 503, 504];
/** Server errors that say that the request was not understood, and so not acted on. */
const NOT_UNDERSTOOD = [501, 505];
const DATE_FORMS = [
  /^[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT$/,
  /^[A-Z][a-z]+day, \d\d-[A-Z][a-z]{2}-\d\d \d\d:\d\d:\d\d GMT$/,
  /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/,
];
const SECONDS = /^\d+(\.\d+)?$/;
/** A reset time under this many seconds is a wait. From here up it is a moment, counted from 1970. */
const EPOCH_FROM_SECONDS = 1e9;

/** Gives a header of the answer by its name in lower case. */
export type HeaderReader = (name: string) => string | null | undefined;

export interface StatusMeaning {
  transient: boolean;
  /** A write may have been carried out. */
  mayHaveActed: boolean;
  retryAfterMs?: number;
}

/** `undefined` for junk. Zero or less for a time that has come. */
function retryAfterMs(header: HeaderReader): number | undefined {
  const text = header('retry-after')?.trim() ?? '';
  if (SECONDS.test(text)) return Math.ceil(Number(text) * 1000);
  // Date.parse alone reads almost anything as a date, and the third form as local time.
  if (!DATE_FORMS.some((form) => form.test(text))) return undefined;
  return Date.parse(text.replace(/(?: GMT)?$/, ' GMT')) - Date.now();
}

/** How long until a quota that is used up comes back, if the answer says so. */
function quotaResetMs(header: HeaderReader): number | undefined {
  const reset = header('x-ratelimit-reset')?.trim() ?? '';
  if (header('x-ratelimit-remaining')?.trim() !== '0' || !SECONDS.test(reset)) return undefined;
  const given = Number(reset);
  if (given < EPOCH_FROM_SECONDS) return Math.ceil(given * 1000);
  const isMilliseconds = given >= EPOCH_FROM_SECONDS * 1000;
  return Math.ceil(isMilliseconds ? given : given * 1000) - Date.now();
}

/** The wait that a rate-limited answer asks for. Zero, the past and junk leave the wait to the policy. */
export function rateLimitWaitMs(header: HeaderReader): number | undefined {
  return [retryAfterMs(header), quotaResetMs(header)].find((waitMs) => waitMs !== undefined && waitMs > 0);
}

/** `keyed` says that the request had an idempotency key. */
export function meaningOfStatus(status: number, header: HeaderReader, keyed: boolean): StatusMeaning {
  const askedMs = retryAfterMs(header);
  const namesATime = askedMs !== undefined || quotaResetMs(header) !== undefined;
  const rateLimited = status === 429 || (status === 403 && namesATime);
  const firstIsStillRunning = status === 409 && keyed;
  // A server that sheds load says when to come back. A bare 503 may be a proxy's, after the upstream has acted.
  const declined = NOT_UNDERSTOOD.includes(status) || (status === 503 && askedMs !== undefined);
  const passes = rateLimited || firstIsStillRunning || RETRIED_STATUSES.includes(status);
  const advice = header('stripe-should-retry');
  const waitMs = rateLimited ? rateLimitWaitMs(header) : askedMs;
  return {
    transient: advice === 'true' || (advice !== 'false' && passes),
    mayHaveActed: firstIsStillRunning || (status >= 500 && !declined),
    retryAfterMs: waitMs !== undefined && waitMs > 0 ? waitMs : undefined,
  };
}
