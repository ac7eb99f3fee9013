/** The bridge cannot go on. `cause` is what Kafka said. */
export class BridgeError extends Error {
  override readonly name = 'BridgeError';
}
