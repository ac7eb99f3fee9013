// What the console may use.
export { ConfigurationError } from '../policy/refusal';
export { DeadLetterError, OperationFailedError } from '../operation/errors';
export type { BulkProgress, Difference, Preview } from '../operation/letter-shapes';
export type { Attempt, ErrorRecord } from '../operation/shapes';
export type { RedriveOptions, VersionOption } from './change';
export { type DoggedClient, linkOf } from './client';
export type { DeadLetterSummary } from './dead-letter';
export { type DeadLetterGroup, find, type Found, groupsOf } from './find';
export { fromPortable, portableLetter, type PortableLetter } from './portable';
