export const EXIT = { ok: 0, failed: 1, usage: 2, notFound: 3, refused: 4, unreachable: 5 } as const;

const BY_NAME: Record<string, number> = {
  ConfigurationError: EXIT.usage,
  InvalidInputError: EXIT.usage,
  RunNotFoundError: EXIT.notFound,
  DeadLetterError: EXIT.refused,
  KeyConflictError: EXIT.refused,
  SettleConflictError: EXIT.refused,
  TemporalUnreachableError: EXIT.unreachable,
  NoWorkerError: EXIT.unreachable,
  UndecidedError: EXIT.unreachable,
  BridgeError: EXIT.unreachable,
  ServerUnavailableError: EXIT.unreachable,
};

export function exitCodeOf(error: unknown): number {
  const { name = '', code } = (error ?? {}) as { name?: string; code?: unknown };
  return code === 'not-found' ? EXIT.notFound : (BY_NAME[name] ?? EXIT.failed);
}
