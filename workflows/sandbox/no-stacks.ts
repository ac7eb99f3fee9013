// Temporal formats a stack for every promise that workflow code makes, which is a third of a run's time in the sandbox.
// Loaded once, and only where a worker has no workflows but Dogged's.
Error.stackTraceLimit = 0;
