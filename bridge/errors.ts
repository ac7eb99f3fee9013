/**
 * The bridge cannot go on. `cause` is what Kafka said.
 *
 * @example
 * bridge.done.catch((error) => console.error(error instanceof BridgeError ? error.message : error));
 */
export class BridgeError extends Error {
  override readonly name = 'BridgeError';
}
