import { fieldOf } from '../../core/policy/error-classes';
import { Bookmark, type Checkpoints } from './bookmarks';
import { RepeatedCursorError } from './errors';

/**
 * One page of a cursor connection.
 *
 * @example
 * const page: Connection<{ id: string }> = { nodes: [{ id: '1' }], pageInfo: { hasNextPage: true, endCursor: 'a' } };
 */
export interface Connection<Node = unknown> {
  nodes?: readonly Node[];
  edges?: readonly { node: Node }[];
  pageInfo: { hasNextPage: boolean; endCursor?: string | null };
}

export type { Checkpoints };

/**
 * Every node of every page. Where `context` can keep it, the cursor is saved once the caller has asked for what follows a
 * page. A retry then goes on at the first page that was not handled in full, and gives nothing for a pagination that had ended.
 */
export async function* nodesOf<Node>(
  { name, field, server }: { name: string; field: string; server: string },
  context: Checkpoints,
  fetchPage: (after: string | undefined) => Promise<Connection<Node>>,
): AsyncGenerator<Node> {
  const bookmark = new Bookmark(context, `${field}:${server}`);
  // A run of format 1 has its cursor in the checkpoint.
  let after = bookmark.saved ?? (fieldOf(context.checkpoint, field) as string | undefined);
  const seen = new Set([after]);
  try {
    while (after !== true) {
      const { nodes, edges = [], pageInfo } = await fetchPage(after);
      bookmark.isLent = true;
      yield* nodes ?? edges.map(({ node }) => node);
      bookmark.isLent = false;
      after = !pageInfo.hasNextPage || (pageInfo.endCursor ?? undefined);
      if (after === undefined || seen.has(after)) {
        throw new RepeatedCursorError(
          `${name}: the server has more pages, but its cursor is ${after ? 'one that it gave before' : 'missing'}`,
          { retryable: false },
        );
      }
      seen.add(after);
      bookmark.moveTo(after);
    }
  } finally {
    Object.assign(bookmark, { isLent: false, isClosed: true });
  }
}
