import { LABEL_FIELDS, type LabelFilter } from '../client/connection/label-filter';

/** Only those that are given, since the client refuses one that is `undefined`. */
export function labelFlags(flags: LabelFilter): LabelFilter {
  return Object.fromEntries(
    LABEL_FIELDS.filter((field) => flags[field] !== undefined).map((field) => [field, flags[field]]),
  );
}
