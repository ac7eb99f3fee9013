// What the console may use.
export { DeadLetterError, OperationFailedError } from '../core/format/errors/public-errors';
export type { RunStatus } from '../core/format/status';
export type { BreakerHold } from '../core/format/stored/breakers';
export type { BulkProgress } from '../core/format/stored/bulk';
export { type Difference, type LeftAlone, type Preview, UNPATCHED } from '../core/format/stored/dead-letter';
export type { Pause } from '../core/format/stored/pauses';
export type { Attempt, ErrorRecord, FailureReason } from '../core/format/stored/run';
export { type RunState, stateOfRun } from '../core/life/key';
export { ConfigurationError } from '../core/policy/check-settings';
export { withItsUnit } from '../core/policy/duration';
export { gathered } from '../core/runtime/collections';
export { eachAtMost, pause } from '../core/runtime/timers';
export { type DoggedClient, connectionOf } from './client';
export { previewInBulk } from './dead-letters/ask';
export { type BulkOptions, startBulk } from './dead-letters/bulk';
export {
  type BulkRequest,
  type BulkStanding,
  type BulkSummary,
  type RequestWithExtent,
  requestOfBulk,
  standingOfBulk,
} from './dead-letters/bulk-progress';
export type { RedriveOptions, VersionOption } from './dead-letters/change-request';
export type { DeadLetterFilter } from './dead-letters/filter';
export {
  type Counted,
  type DeadLetterGroup,
  entriesOf,
  findCounted,
  groupsOf,
  READS_AT_ONCE,
} from './dead-letters/find';
export { fromPortable, portable, portableLetter, type PortableLetter } from './dead-letters/portable';
export { type DeadLetterSummary, wasLeftUnpatched } from './dead-letters/read';
export { findId, findKey } from './history/find-key';
export { eventsOfAttempt } from './history/of-attempts';
export type { KeyEvent } from './history/types';
export { type Story, underWorkflows } from './history/under-workflows';
export { breakersHolding } from './pauses/breaker-log';
export { countOpenRuns, openRunsPage, operationsWithOpenRuns } from './runs/open-runs';
export { doubtAboutName, type NameDoubt } from './runs/operation-names';
export { isStillOpen, rowOf, type RunRow } from './runs/run-rows';
export type { SteerResult } from './runs/steer';
export { isNameOfAWorkflow } from './runs/users-workflows';
export { proposeOne } from './dead-letters/propose-one';
export { proposedEntries, type ProposedEntry } from './dead-letters/proposals';
export type { EraseOptions, ErasureResult } from './subjects/erase';
export type { FoundKey } from './subjects/find';
export type { Logger } from '../core/runtime/log';
export { recordError } from '../core/format/errors/error-record';
export { operationOfRun } from './runs/key-of-id';
export type { Author } from '../core/format/stored/run';
export type { KeyOutcome } from './outcomes';
export { keysToCancel } from './runs/to-cancel';
