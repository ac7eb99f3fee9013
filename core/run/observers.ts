/** Told of work as it happens in this process. Never called from workflow code, so a replay tells it nothing. */
export interface Observer {
  attempt(operation: string, outcome: 'succeeded' | 'failed' | 'unknown', durationMs: number): void;
  run(operation: string, outcome: 'succeeded' | 'recovered' | 'failed'): void;
  outcome(operation: string, result: 'told' | 'failed'): void;
  parked(operation: string, reason: string): void;
}

export const observers = new Set<Observer>();
