// What the console may use.
export { ConfigurationError } from '../core/policy/refusal';
export { DeadLetterError, OperationFailedError } from '../core/format/errors';
export type { BulkProgress, Difference, Preview } from '../core/format/letter-shapes';
export type { Attempt, ErrorRecord } from '../core/format/shapes';
export type { RedriveOptions, VersionOption } from './dead-letters/change';
export { type DoggedClient, linkOf } from './client';
export type { DeadLetterSummary } from './dead-letters/dead-letter';
export { type DeadLetterGroup, find, type Found, groupsOf } from './dead-letters/find';
export { fromPortable, portableLetter, type PortableLetter } from './dead-letters/portable';
