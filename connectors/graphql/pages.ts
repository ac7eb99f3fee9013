import type { AttemptContext } from '../../core/operation/context';
import { isPlainObject } from '../../core/format/stored-value';
import { RepeatedCursorError } from './errors';

/** One page of a cursor connection. */
export interface Connection<Node = unknown> {
  nodes?: readonly Node[];
  edges?: readonly { node: Node }[];
  pageInfo: { hasNextPage: boolean; endCursor?: string | null };
}

export type Checkpoints = Partial<Pick<AttemptContext, 'checkpoint' | 'saveCheckpoint'>>;

/**
 * Every node of every page. The cursor is saved under `field` of the checkpoint once the caller has asked for what
 * follows a page, so a retry goes on at the first page that was not handled in full.
 */
export async function* nodesOf<Node>(
  name: string,
  field: string,
  context: Checkpoints,
  fetchPage: (after: string | undefined) => Promise<Connection<Node>>,
): AsyncGenerator<Node> {
  const saved = (): Record<string, unknown> => {
    const { checkpoint = {} } = context;
    if (isPlainObject(checkpoint)) return checkpoint;
    throw Object.assign(
      new TypeError(`${name} keeps its cursor in the checkpoint, which must therefore be an object`),
      { retryable: false },
    );
  };
  let after = saved()[field] as string | undefined;
  const seen = new Set([after]);
  do {
    const { nodes, edges = [], pageInfo } = await fetchPage(after);
    yield* nodes ?? edges.map(({ node }) => node);
    after = pageInfo.hasNextPage ? (pageInfo.endCursor ?? undefined) : undefined;
    if (pageInfo.hasNextPage && (after === undefined || seen.has(after))) {
      throw new RepeatedCursorError(
        `${name}: the server has more pages, but its cursor is ${after ? 'one that it gave before' : 'missing'}`,
        { retryable: false },
      );
    }
    seen.add(after);
    context.saveCheckpoint?.({ ...saved(), [field]: after });
  } while (after !== undefined);
}
