import { operation, serve } from './temporal';

/**
 * One worker for a file. `withOperation(title, fields, body)` registers a test with an operation of its own;
 * `fields` may be a function of the test's state, which also lists the calls of `run`.
 */
export function sharedWorker(options = {}) {
  const operations = [];
  let serving;
  const app = () => (serving ??= serve(operations, options));
  const withOperation = (title, fields, body) => {
    const state = { calls: [] };
    const { run = () => 'ok', ...rest } = typeof fields === 'function' ? fields(state) : fields;
    const op = operation({
      ...rest,
      run(input, context) {
        // Through a copy, as a user might pass it on.
        const { attempt, key, idempotencyKey } = { ...context };
        state.calls.push({ input, attempt, key, idempotencyKey });
        return run(input, context);
      },
    });
    operations.push(op);
    test.concurrent(title, async () => body({ ...(await app()), op, state, calls: state.calls }));
  };
  return { withOperation, app };
}
