// An ordinary class. The decorators are all that Dogged adds to it.
import { currentAttempt, recover, retryable } from 'dogged';
import { HttpError, NetworkError, request } from 'dogged/http';

export interface Movie {
  id: string;
  title: string;
  director: string;
  rating: number;
}

class NotReadyError extends Error {}

export class Simple {
  @retryable({ maxAttempts: 3, delay: '2s', multiplier: 2, recover: [] })
  async retry(): Promise<string> {
    const { attempt } = currentAttempt();
    if (attempt < 3) throw new NotReadyError('not ready yet');
    return `Succeeded on attempt ${attempt}`;
  }

  @retryable({ maxAttempts: 3, delay: '200ms', deadLetter: false })
  async recovery(): Promise<string> {
    throw new NotReadyError('never ready');
  }

  @recover(NotReadyError)
  defaultData(): string {
    return 'Default data';
  }
}

export class Movies {
  constructor(private readonly upstream: string) {}

  @retryable({ maxAttempts: 3, delay: '200ms', retryFor: [HttpError, NetworkError], deadLetter: false })
  async find(id: string): Promise<Movie> {
    const response = await request(`${this.upstream}/movies/${encodeURIComponent(id)}`, {}, currentAttempt());
    return (await response.json()) as Movie;
  }

  @recover()
  defaultMovie(): Movie {
    return { id: '0000', title: 'Default movie', director: 'Unknown', rating: 0 };
  }
}

export class Employees {
  constructor(private readonly upstream: string) {}

  /** Its numbers come from retry.json. Which errors are worth retrying is code. */
  @retryable({ name: 'employees', retryIf: (error) => !(error instanceof SyntaxError), deadLetter: false })
  async list(team: string): Promise<{ source: string; employees: string[] }> {
    const response = await request(`${this.upstream}/teams/${encodeURIComponent(team)}`, {}, currentAttempt());
    return { source: 'the directory', employees: JSON.parse(await response.text()) as string[] };
  }

  @recover(HttpError)
  refused(error: HttpError): object {
    return { source: `a fallback for status ${error.status}`, employees: [] };
  }

  @recover(NetworkError)
  unreachable(): object {
    return { source: 'a fallback for a broken connection', employees: [] };
  }

  @recover(SyntaxError)
  garbled(): object {
    return { source: 'a fallback for an unreadable answer', employees: [] };
  }
}
