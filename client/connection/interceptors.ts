import { type ConnectionOptions, defaultGrpcRetryOptions, makeGrpcRetryInterceptor } from '@temporalio/client';
import { GRPC, isTooLarge } from './connection';
import { currentDeadlineMs } from './deadlines';

type Interceptor = NonNullable<ConnectionOptions['interceptors']>[number];
type Call = ReturnType<Interceptor>;

function refusedCall(): Call {
  const nothing = (): void => undefined;
  const start: Call['start'] = (metadata, listener) =>
    process.nextTick(() => {
      listener?.onReceiveMessage?.(null);
      listener?.onReceiveStatus?.({ code: GRPC.cancelled, details: 'the client is closed', metadata });
    });
  const call: Partial<Call> = {
    start,
    sendMessage: nothing,
    sendMessageWithContext: nothing,
    startRead: nothing,
    halfClose: nothing,
    cancelWithStatus: nothing,
  };
  return call as Call;
}

/** Temporal's retry comes from a timer. On a channel closed meanwhile it would throw there, and end the process. */
const surviveClose: Interceptor = (options, nextCall) => {
  try {
    return nextCall(options) as Call;
  } catch {
    return refusedCall();
  }
};

const addDeadline: Interceptor = (options, nextCall) =>
  nextCall({ ...options, deadline: currentDeadlineMs() ?? options.deadline }) as Call;

export function grpcInterceptors(): Interceptor[] {
  const usual = defaultGrpcRetryOptions();
  const retry = makeGrpcRetryInterceptor({
    ...usual,
    // It would be tried until the deadline, and then look like a server that is away.
    retryableDecider: (attempt, status) => !isTooLarge(status) && usual.retryableDecider(attempt, status),
  });
  return [addDeadline, retry, surviveClose];
}
