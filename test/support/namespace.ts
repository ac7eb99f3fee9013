// What a whole namespace holds, as someone with its credentials would read it.
import { gunzipSync } from 'node:zlib';

/** Also what is inside a payload, as base64 or packed. */
function textIn(value: unknown): string {
  if (value instanceof Uint8Array) return textIn(Buffer.from(value).toString());
  if (typeof value === 'object' && value !== null) return Object.values(value).map(textIn).join('\n');
  const inner = String(value).match(/[\w+/]{24,}={0,2}/g) ?? [];
  const unpack = (base64: string) => {
    const bytes = Buffer.from(base64, 'base64');
    return base64.startsWith('H4sI') ? gunzipSync(bytes, { finishFlush: 2 }) : bytes;
  };
  return [value, ...inner.map(unpack)].join('\n');
}

/** For each workflow run: its id, and all the text of its history and its memo. */
export async function* textsOfNamespace({ temporal }, query?: string) {
  for await (const { workflowId, runId, raw } of temporal.workflow.list({ query })) {
    // Visibility may list for a moment what has been deleted.
    const history = await temporal.workflow
      .getHandle(workflowId, runId)
      .fetchHistory()
      .catch(() => undefined);
    yield { workflowId, text: textIn([history, raw.memo]) };
  }
}

/** The id of each workflow run whose history or memo has this text. */
export async function holdersOf(client, text: string): Promise<string[]> {
  const ids: string[] = [];
  for await (const each of textsOfNamespace(client)) if (each.text.includes(text)) ids.push(each.workflowId);
  return ids.sort();
}
