import type { About } from '../views';

export class ApiError extends Error {
  constructor(
    message: string,
    readonly status: number,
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
  const body = (await response.json()) as T & { error: string };
  if (!response.ok) throw new ApiError(body.error, response.status);
  return body;
}

export function get<T>(path: string, params: Record<string, string | undefined> = {}): Promise<T> {
  return call(urlOf(`/api/${path}`, params), {});
}

export function post<T>(path: string, body: object): Promise<T> {
  return call(`/api/${path}`, { method: 'POST', body: JSON.stringify(body) });
}

/** Calls `work` once after the wait, unless the person has left the view. */
export function later({ signal }: Visit, waitMs: number, work: () => void): void {
  setTimeout(() => signal.aborted || work(), waitMs);
}
