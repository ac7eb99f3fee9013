// What the console may use.
export { ConfigurationError } from '../core/policy/check-settings';
export { DeadLetterError, OperationFailedError } from '../core/format/errors';
export type { BulkProgress, Difference, Preview } from '../core/format/stored-dead-letter';
export type { Attempt, ErrorRecord } from '../core/format/stored-run';
export type { RedriveOptions, VersionOption } from './dead-letters/change-request';
export { type DoggedClient, connectionOf } from './client';
export type { DeadLetterSummary } from './dead-letters/read';
export { type Counted, type DeadLetterGroup, findCounted, groupsOf } from './dead-letters/find';
export { countOpenRuns, openRunsPage, operationsWithOpenRuns } from './open-runs';
export { rowOf, type RunRow } from './run-rows';
export type { RunStatus } from '../core/format/status';
export type { Pause } from '../core/format/stored-pauses';

export { fromPortable, portable, portableLetter, type PortableLetter } from './dead-letters/portable';
