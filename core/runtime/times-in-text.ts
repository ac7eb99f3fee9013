// A retry often differs from the call before it by a time alone, and is the same call all the same.

/** ISO 8601, as it is and as a form has it; and seconds or milliseconds since 1970, for the years 2020 to 2039. */
const TIME = /\d{4}-\d\d-\d\dT[\d:.%A]+Z?|\b(?:1[6-9]|2[01])\d{8}(?:\d{3}|\.\d+)?\b/g;
const IN_SECONDS = /^\d{10}(\.|$)/;

function msOf(time: string): number {
  if (time.includes('T')) return Date.parse(time);
  return IN_SECONDS.test(time) ? Number(time) * 1000 : Number(time);
}

export function withoutTimes(text: string): string {
  return text.replace(TIME, '');
}

/** Leaves out only the times from `sinceMs` to now. One in whole seconds may have been rounded either way. */
export function withoutTimesSince(text: string, sinceMs: number): string {
  return text.replace(TIME, (time) => {
    const ms = msOf(time);
    const roundingMs = ms % 1000 === 0 ? 1000 : 0;
    return ms >= sinceMs - roundingMs && ms <= Date.now() + roundingMs ? '' : time;
  });
}
