import { DefaultFailureConverter } from '@temporalio/common';

/** Temporal loads this by path, in the worker and the workflow sandbox. */
export const failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });
