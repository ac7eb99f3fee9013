import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { EXIT } from './exit';
import { complain, say, sayJson } from './terminal';
import { subjectLines } from './words';

export async function run(flags: GlobalFlags, subject: string): Promise<number> {
  const keys = await withClient(flags, (client) => client.find({ subject }));
  if (flags.json) sayJson(keys);
  else if (keys.length > 0) say(...subjectLines(keys));
  else complain(`Temporal has nothing of the subject ${subject}.`);
  return keys.length > 0 ? EXIT.ok : EXIT.notFound;
}
