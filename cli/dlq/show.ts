import { portableLetter } from '../../client/dead-letters/portable';
import { type AuditEntry, UNPATCHED } from '../../core/format/stored/dead-letter';
import { clip } from '../../core/format/values/limits';
import type { GlobalFlags } from '../config';
import { withClient } from '../connection';
import { counted, facts, say, sayJson } from '../terminal';
import { attemptLines, differenceLines, errorInWords } from '../words';

const RAW_SHOWN = 400;

function block(title: string, value: unknown): string[] {
  return value === undefined ? [] : ['', title, JSON.stringify(value, null, 2)].flatMap((text) => text.split('\n'));
}

function rawLines(raw: Buffer | null | undefined): string[] {
  if (raw === undefined) return [];
  if (raw === null) return ['', 'The record is a tombstone.'];
  const start = raw.subarray(0, RAW_SHOWN);
  return [
    '',
    `RAW (${counted(raw.length, 'byte')}; --json gives them all)`,
    clip(start.toString(), RAW_SHOWN),
    start.toString('hex'),
  ];
}

function auditLines({
  at,
  action,
  by,
  approvedBy,
  note,
  forced,
  outcome,
  unpatched,
  difference,
}: AuditEntry): string[] {
  const words = [
    at,
    action,
    by && `by ${by}`,
    approvedBy && `and approved by ${approvedBy}`,
    forced && '(forced)',
    outcome && `→ ${outcome}`,
    note && `"${note}"`,
  ];
  return [words.filter(Boolean).join(' '), ...(unpatched ? [`  ${UNPATCHED}`] : []), ...differenceLines(difference)];
}

export async function run(flags: GlobalFlags, id: string): Promise<void> {
  const whole = await withClient(flags, (client) => client.deadLetters.get(id));
  const letter = portableLetter(whole);
  if (flags.json) return sayJson(letter);
  const { source, input, originalInput } = letter;
  const lines = [
    ...facts({
      'Dead letter': id,
      State: `${letter.state} (${letter.reason})`,
      Error: errorInWords(letter.error),
      Key:
        letter.originalKey === undefined
          ? letter.key
          : `${letter.key}, to which a patch has moved it from ${letter.originalKey}`,
      [letter.reason === 'contradicted' ? "The provider's value" : 'Value']: JSON.stringify(letter.value),
      Caution: letter.outcomeUnknown && letter.state !== 'resolved' && 'an attempt may have acted without saying so',
      'Idempotency key': letter.idempotencyKey,
      'In doubt under': letter.state !== 'resolved' && letter.keysInDoubt.join(', '),
      'Step of':
        letter.parent && `${letter.parent.id}, which ${letter.parent.ended ? 'has ended' : 'is still running'}`,
      Subject: letter.subject,
      Tenant: letter.tenant,
      Group: letter.group,
      Kafka: source && `${source.topic}, partition ${source.partition}, offset ${source.offset}`,
      History: letter.url,
    }),
    ...(input === undefined ? rawLines(whole.raw) : block('INPUT', input)),
    ...(JSON.stringify(input) === JSON.stringify(originalInput) ? [] : block('ORIGINAL INPUT', originalInput)),
    '',
    ...attemptLines(letter),
    '',
    'AUDIT',
    ...letter.audit.flatMap(auditLines),
  ];
  for (const line of lines) say(line);
}
