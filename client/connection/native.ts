// For a worker and a bridge. It loads Temporal's native core, so nothing that `connect` needs may import it.
import { IllegalStateError, type LogLevel, type LogMetadata } from '@temporalio/common';
import { DefaultLogger, NativeConnection, Runtime } from '@temporalio/worker';
import { messageOf, recordError } from '../../core/format/errors/error-record';
import { noteFailedTask } from '../../core/runtime/failed-tasks';
import type { Logger } from '../../core/runtime/log';
import { within } from '../../core/runtime/timers';
import { whyNotConnected } from './check-server';
import { mustEncodeFailures, type Settings } from './settings';

const CONNECT_TIMEOUT_MS = 10_000;
const TASK_FAILED = /^(Workflow failed|Failing workflow task|Failed to process Workflow Activation)$/;

/** Temporal has one logger for the process, so it follows the latest worker or bridge. */
let current: Logger | undefined;

function forward(level: LogLevel, message: string, meta: LogMetadata = {}): void {
  const {
    workflowId,
    run_id: coreRunId,
    runId = coreRunId,
    activityType,
    taskQueue,
    failure,
    error = failure,
  } = meta as Record<string, unknown>;
  // Dogged logs its own failed attempts and runs, once each and with more to say.
  const repeated =
    (message === 'Activity failed' &&
      /^dogged\.(attempt|prepare|clear|isAhead|hear|onOutcome|\w+Step|planShared|awaitNews)(Batch)?$/.test(
        String(activityType),
      )) ||
    (message === 'Workflow failed' && / failed \([a-z-]+\) after \d+ attempt/.test(messageOf(error)));
  if (!repeated && TASK_FAILED.test(message) && typeof runId === 'string') {
    const why = /message: "((?:[^"\\]|\\.)*)"/.exec(messageOf(error))?.[1] ?? messageOf(error);
    noteFailedTask({ runId, workflowId: workflowId as string | undefined, why });
  }
  const isUsers = meta.sdkComponent === 'workflow' || meta.sdkComponent === 'activity';
  const quiet = repeated || message.startsWith('No workflows registered') || (level === 'INFO' && !isUsers);
  const method = quiet ? 'debug' : level === 'ERROR' ? 'error' : level === 'WARN' ? 'warn' : 'info';
  const fields = isUsers ? meta : { workflowId, runId, activityType, taskQueue };
  current?.[method]({ from: 'temporal', ...fields, error: error && recordError(error) }, message);
}

function installRuntime(): void {
  try {
    Runtime.install({
      logger: new DefaultLogger('INFO', ({ level, message, meta }) => forward(level, message, meta)),
      telemetryOptions: { logging: { filter: { core: 'WARN', other: 'ERROR' }, forward: {} } },
      // Signals belong to the application, which calls stop().
      shutdownSignals: [],
    });
  } catch (error) {
    // The application has installed its own.
    if (!(error instanceof IllegalStateError)) throw error;
  }
}

export async function connectNative(settings: Settings): Promise<NativeConnection> {
  const { server, logger } = settings;
  if (!current) installRuntime();
  current = logger;
  try {
    return await within(
      CONNECT_TIMEOUT_MS,
      () => NativeConnection.connect(server),
      () => new Error('no answer'),
    );
  } catch (error) {
    throw await whyNotConnected(settings, error);
  }
}

/** A worker loads its converters by path. */
export function workersDataConverter(settings: Settings): Settings['dataConverter'] {
  const { dataConverter } = settings;
  return mustEncodeFailures(settings)
    ? { ...dataConverter, failureConverterPath: require.resolve('./encoded-failures') }
    : dataConverter;
}
