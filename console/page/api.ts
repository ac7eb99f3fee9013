import type { About } from '../views';

export class ApiError extends Error {
  constructor(
    message: string,
    readonly status: number,
    /** Why a dead letter was left as it is. */
    readonly code?: string,
  ) {
    super(message);
  }
}

/** What a view gets. `signal` fires when the person leaves it. */
export interface Visit {
  params: Record<string, string>;
  about: About;
  signal: AbortSignal;
  go(url: string): void;
  /** Draws the view anew. */
  refresh(): void;
  /** Likewise, but in place, and not while the person is typing or has a dialog open. */
  update(): void;
  /** Likewise, and says at its top that nothing was done, and why. */
  refreshAsStale(message: string): void;
}

/** Someone else has changed what the page shows. */
export function isStale(error: Error): boolean {
  return error instanceof ApiError && (error.code === 'stale' || error.code === 'closed');
}

export function urlOf(path: string, params: Record<string, string | undefined>): string {
  const query = new URLSearchParams(
    Object.entries(params).filter((entry): entry is [string, string] => Boolean(entry[1])),
  );
  return query.size > 0 ? `${path}?${query}` : path;
}

async function call<T>(url: string, init: RequestInit): Promise<T> {
  const token = sessionStorage.getItem('token');
  const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
  const response = await fetch(url, { ...init, headers });
  const body = (await response.json()) as T & { error: string; code?: string };
  if (!response.ok) throw new ApiError(body.error, response.status, body.code);
  return body;
}

export function get<T>(path: string, params: Record<string, string | undefined> = {}): Promise<T> {
  return call(urlOf(`./api/${path}`, params), {});
}

export function post<T>(path: string, body: object): Promise<T> {
  return call(`./api/${path}`, { method: 'POST', body: JSON.stringify(body) });
}

/** Calls `work` once after the wait, unless the person has left the view. */
export function later({ signal }: Visit, waitMs: number, work: () => void): void {
  setTimeout(() => signal.aborted || work(), waitMs);
}
