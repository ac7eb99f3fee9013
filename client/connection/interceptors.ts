import { type ConnectionOptions, defaultGrpcRetryOptions, makeGrpcRetryInterceptor } from '@temporalio/client';
import { GRPC } from './connection';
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
  return [addDeadline, makeGrpcRetryInterceptor(defaultGrpcRetryOptions()), surviveClose];
}
