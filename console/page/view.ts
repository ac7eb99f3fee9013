// A view loads its data and draws it. The page loads it again and again, and draws it anew whenever it has changed.
import type { About } from '../views.js';
import type { Params } from './api.js';
import type { Child } from './dom.js';

/** One stay at one URL. */
export interface Visit {
  params: Params;
  about: About;
  go(url: string): void;
  /** Makes it once for the whole visit, so that what a person has typed outlasts each new drawing. */
  keep<Kept>(name: string, make: () => Kept): Kept;
}

interface Parts<Data> {
  load(visit: Visit): Promise<Data>;
  draw(data: Data, visit: Visit): Child;
  /** How long to wait before the next load. */
  waitMs?(data: Data): number;
  /** What must differ for it to be drawn anew, where that is not all of the data. */
  compared?(data: Data): unknown;
}

export type View = (visit: Visit) => Promise<{ shows: string; waitMs: number; draw(): Child }>;

const USUAL_WAIT_MS = 3000;

export function view<Data>({ load, draw, waitMs, compared }: Parts<Data>): View {
  return async (visit) => {
    const data = await load(visit);
    return {
      shows: JSON.stringify(compared ? compared(data) : data),
      waitMs: waitMs?.(data) ?? USUAL_WAIT_MS,
      draw: () => draw(data, visit),
    };
  };
}

/** Has the page load its view now, as after a change. */
export function renew(): void {
  dispatchEvent(new Event('renew'));
}
