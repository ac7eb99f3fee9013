const KIB = 1024;

/**
 * Together these keep every payload, a dead letter's whole state included, under Temporal's 2 MiB.
 *
 * @example
 * const fits = Buffer.byteLength(JSON.stringify(input)) <= LIMITS.valueBytes;
 */
export const LIMITS = {
  /** An input or a result, as JSON. */
  valueBytes: 1024 * KIB,
  depth: 64,
  keyBytes: 16 * KIB,
  checkpointBytes: 64 * KIB,
  /** The `data` of `context.pending`. */
  pendingDataBytes: 16 * KIB,
  /** A step's input and value together, as its undo is given them. */
  undoBytes: 1400 * KIB,
  /** What a schema may add to an input of the largest size. A smaller input leaves more room. */
  pinnedBytes: 64 * KIB,
  attempts: 100,
  attemptsBytes: 64 * KIB,
  auditBytes: 192 * KIB,
  differenceBytes: 16 * KIB,
  /** The events of one batch, as JSON. */
  batchBytes: 1024 * KIB,
  /** The difference that a preview shows. */
  previewBytes: 128 * KIB,
  /** A dead letter's input, raw record and patches together. */
  contentBytes: 1536 * KIB,
} as const;

export function utf8Bytes(text: string): number {
  // Workflow code has no Buffer.
  if (typeof Buffer !== 'undefined') return Buffer.byteLength(text);
  let bytes = text.length;
  for (let index = 0; index < text.length; index++) {
    const unit = text.charCodeAt(index);
    if (unit > 0x7f) bytes += unit < 0x800 || (unit >= 0xd800 && unit <= 0xdfff) ? 1 : 2;
  }
  return bytes;
}

export function jsonBytes(value: unknown): number {
  return utf8Bytes(JSON.stringify(value) ?? '');
}

export function isTooDeep(value: unknown, levelsLeft: number = LIMITS.depth): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  if (levelsLeft === 0) return true;
  if (Array.isArray(value)) return value.some((item) => isTooDeep(item, levelsLeft - 1));
  for (const field in value)
    if (Object.hasOwn(value, field) && isTooDeep(value[field as keyof object], levelsLeft - 1)) return true;
  return false;
}

/** Cuts text to a length, never inside a surrogate pair. */
export function clip(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, '')}…`;
}

/** As many of the first items as fit, as a JSON list. */
export function firstThatFit<Item>(items: readonly Item[], roomBytes: number): Item[] {
  let bytes = 0;
  return items.filter((item) => {
    bytes += jsonBytes(item) + 1;
    return bytes <= roomBytes;
  });
}

/** Temporal refuses a failure whose text is not valid Unicode. */
export function wellFormed(text: string): string {
  return text.replace(/\p{Surrogate}/gu, '\ufffd');
}
