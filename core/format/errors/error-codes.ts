import type { ErrorRecord } from '../stored/run';

export type ErrorCodes = Pick<ErrorRecord, 'status' | 'code' | 'subcode'>;

/** The outermost status and codes of a recorded error and its causes. */
export function codesOf({ status, code, subcode, cause }: ErrorRecord): ErrorCodes {
  const inner = cause && codesOf(cause);
  return { status: status ?? inner?.status, code: code ?? inner?.code, subcode: subcode ?? inner?.subcode };
}
