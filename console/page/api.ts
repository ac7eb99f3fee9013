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

export type Params = Record<string, string | undefined>;

/** Someone else is changing what the page shows, or has. */
export function isOvertaken(error: unknown): boolean {
  return error instanceof ApiError && ['stale', 'closed', 'busy'].includes(error.code ?? '');
}

/** After any other error, nobody can tell from here whether the change was made. */
export function isRefusal(error: unknown): boolean {
  return error instanceof ApiError && error.status < 500 && error.status !== 410;
}

export function urlOf(path: string, params: Params): string {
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

export function get<T>(path: string, params: Params = {}): Promise<T> {
  return call(urlOf(`./api/${path}`, params), {});
}

export function post<T>(path: string, body: object): Promise<T> {
  return call(`./api/${path}`, { method: 'POST', body: JSON.stringify(body) });
}
