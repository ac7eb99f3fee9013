// The commands and their flags. A command's own file loads only when it runs, which keeps --help quick.
import { Command, InvalidArgumentError, Option } from 'commander';
import { withItsUnit } from '../core/policy/duration';

type Loader = () => Promise<{ run(flags: never, ...args: never[]): Promise<number | void> }>;

function number(text: string): number {
  if (text.trim() === '' || !Number.isFinite(Number(text))) throw new InvalidArgumentError('It must be a number.');
  return Number(text);
}

function time(text: string): Date {
  if (!/^\d{4}-\d\d-\d\d/.test(text) || Number.isNaN(Date.parse(text)))
    throw new InvalidArgumentError('It must be an ISO 8601 time.');
  return new Date(text);
}

function wordOrTime(text: string): string | Date {
  return /^\d{4}-/.test(text) ? time(text) : text;
}

function duration(flag: string): (text: string) => string {
  return (text) => withItsUnit(flag, text);
}

function command(parent: Command, usage: string, description: string, load: Loader): Command {
  const made = parent.command(usage).description(description);
  return made.action(async () => {
    process.exitCode =
      (await (await load()).run(made.optsWithGlobals() as never, ...(made.processedArgs as never[]))) ?? 0;
  });
}

function json(target: Command): Command {
  return target.option('--json', 'print JSON, for programs');
}

function monitored(target: Command): Command {
  return target
    .option('--metrics-port <port>', 'serve /metrics, /healthz and /readyz', number)
    .option(
      '--metrics-host <address>',
      'where to serve them; a probe in a container needs 0.0.0.0 (default: 127.0.0.1)',
    );
}

function labelled(target: Command): Command {
  return target
    .option('--subject <subject>', 'only those about this subject')
    .option('--tenant <tenant>', "only this tenant's");
}

function filtered(target: Command): Command {
  return labelled(target)
    .option('--operation <name>', 'only this operation')
    .option('--error-type <class>', 'only this class of error')
    .option('--group <id>', 'only this group, from "dlq groups"')
    .option('--reason <reason>', 'only this reason, such as exhausted')
    .option('--since <when>', 'last failed since this date, or this long ago (2h)')
    .option('--until <when>', 'last failed before this')
    .option('--text <text>', 'with this text in the input, the key or the error')
    .option('--in-doubt', 'only those with a call in doubt or pending');
}

function exported(target: Command): Command {
  return target
    .addOption(new Option('--format <format>', 'JSON Lines or CSV').choices(['jsonl', 'csv']).default('jsonl'))
    .option('-o, --output <file>', 'write here instead of to standard output');
}

function audited(target: Command): Command {
  return target
    .option('--by <name>', 'who, for the audit (default: your user name)')
    .option('--note <text>', 'why, for the audit');
}

function ofManyRuns(target: Command): Command {
  return labelled(target)
    .option('--operation <name>', 'in place of an id: every open run of this operation')
    .option('--key <key>', 'in place of an id: every open run with this key')
    .option('--dry-run', 'count them, and change nothing')
    .option('-y, --yes', 'do not ask first');
}

function changing(target: Command): Command {
  return audited(json(filtered(target)).option('--all', 'every open dead letter'))
    .option('--per-second <rate>', 'the rate of a bulk change (default: 50)', number)
    .option('--limit <count>', 'only the first so many', number)
    .option(
      '--include <causes>',
      'also those that a bulk change leaves alone: any of recovered, cancelled, parent-ended and in-doubt, with commas',
      (given: string, earlier: string[] = []) => [...earlier, ...given.split(',')],
    )
    .option('--dry-run', 'show what would happen, and change nothing')
    .option('--needs-approval', 'only propose it, for someone else to approve')
    .option('--detach', 'start a bulk change and do not wait for it')
    .option('-y, --yes', 'do not ask first');
}

function addDeadLetterCommands(dlq: Command): void {
  json(filtered(command(dlq, 'list', 'list the open dead letters', () => import('./dlq/list')))).option(
    '--limit <count>',
    'only the first so many',
    number,
  );
  json(filtered(command(dlq, 'groups', 'count the open dead letters by cause', () => import('./dlq/groups'))));
  json(command(dlq, 'show <id>', 'show one, with its input, attempts and audit', () => import('./dlq/show')));
  changing(command(dlq, 'redrive [ids...]', 'run dead letters again, patched or not', () => import('./dlq/redrive')))
    .addOption(
      new Option('--patch <json>', 'a merge patch or a JSON Patch; @FILE reads a file').conflicts([
        'input',
        'transform',
      ]),
    )
    .addOption(new Option('--input <json>', 'a whole new input; @FILE reads a file').conflicts('transform'))
    .option('--transform <file>', 'a module whose default export turns an input into the new one')
    .option('--force', 'go on even though the operation might happen twice, or a patch be applied twice')
    .option('--concurrency <count>', 'redrives under way at once (default: 100)', number)
    .option('--priority <number>', 'of a bulk redrive: from 1, first, to 5, last (default: 5)', number)
    .option('--stop-after-failures <count>', 'stop if the first so many all fail; 0 never stops (default: 10)', number);
  changing(
    command(dlq, 'discard [ids...]', 'close dead letters without running them', () => import('./dlq/discard')),
  ).option('--force', 'for one id: do not ask reconcile first');
  audited(
    json(
      command(
        dlq,
        'resolve <id>',
        'close one that was done some other way, calling nothing',
        () => import('./dlq/resolve'),
      ),
    ),
  )
    .option('--value <json>', 'what it ends with; @FILE reads a file')
    .option('--needs-approval', 'only propose it, for someone else to approve');
  json(
    command(
      dlq,
      'approve <id>',
      "show what someone else's proposal would do, and let it go ahead",
      () => import('./dlq/approve'),
    ),
  )
    .option('--by <name>', 'who, for the audit (default: your user name)')
    .option('--detach', 'do not wait for the change')
    .option('-y, --yes', 'do not ask first');
  json(
    command(dlq, 'bulk [id]', 'follow a bulk change, or list the running and recent ones', () => import('./dlq/bulk')),
  ).option('--cancel', 'send no more');
  json(
    command(
      dlq,
      'collect',
      'park the runs and dead letters that were terminated or timed out',
      () => import('./dlq/collect'),
    ),
  )
    .option('--by <name>', 'who, for the audit (default: your user name)')
    .option('--dry-run', 'show what would happen, and change nothing');
  exported(filtered(command(dlq, 'export', 'write the open dead letters, whole', () => import('./dlq/export'))));
}

export function buildProgram(): Command {
  const program = new Command('dogged')
    .description('Durable retries on Temporal, with a Kafka bridge and dead letters that people can mend')
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- outside the compiled tree
    .version((require('dogged/package.json') as { version: string }).version)
    .option('-c, --config <file>', 'the config file (default: dogged.config.ts, if there is one)')
    .option('--address <host:port>', 'Temporal (default: TEMPORAL_ADDRESS, else localhost:7233)')
    .option('--namespace <name>', 'the Temporal namespace')
    .option('--task-queue <name>', 'the task queue (default: dogged)')
    .option('--brokers <list>', 'Kafka (default: KAFKA_BROKERS, else localhost:9092)')
    .configureHelp({ showGlobalOptions: true })
    .exitOverride();

  command(program, 'dev', 'start a local Temporal and Kafka', () => import('./dev'))
    .option('--data-dir <folder>', 'where their state is kept', '.dogged')
    .option('--topic <names...>', 'topics to create')
    .option('--no-kafka', 'start Temporal alone')
    .option('--postgres', 'start PostgreSQL too, as for the outbox');
  monitored(command(program, 'worker', "run the config's operations", () => import('./worker')));
  monitored(command(program, 'bridge', "feed the config's routes from Kafka", () => import('./bridge')))
    .option('--from <when>', 'where a group with no commit begins: earliest, latest or a time', wordOrTime)
    .option('--outcome-topic <topic>', 'write each outcome here');
  command(
    program,
    'replay',
    "run a range of the config's topics again, beside the live group",
    () => import('./replay'),
  )
    .requiredOption('--name <name>', 'one name runs once, and goes on where it was')
    .requiredOption('--from <when>', 'earliest, or a time such as 2027-03-01T09:00Z', wordOrTime)
    .option('--until <time>', "leave out records from this time on (default: the topic's end now)", time)
    .option('--topic <name>', 'only this topic')
    .option('--operation <name>', 'only the routes of this operation')
    .option('--dry-run', 'count the records, and run nothing')
    .option('-y, --yes', 'do not ask first');
  command(program, 'console', 'serve the dead-letter console', () => import('./console'))
    .option('--port <port>', 'the port (default: 8244)', number)
    .option('--host <address>', 'any but loopback needs DOGGED_CONSOLE_TOKEN (default: 127.0.0.1)')
    .option('--base-path <path>', 'serve it under this path, such as /ops/dogged')
    .option('--user-header <name>', 'the header in which a proxy names the visitor; no name, no entry')
    .option('--read-only', 'allow no change');
  json(command(program, 'start <operation>', 'start one run', () => import('./start')))
    .requiredOption('--input <json>', 'its input; @FILE reads a file, and @- standard input')
    .option('--key <key>', "the run's identity")
    .addOption(
      new Option('--delay <duration>', 'make the first attempt this much later')
        .argParser(duration('--delay'))
        .conflicts('at'),
    )
    .option('--at <time>', 'make it at this time, such as 2027-03-01T09:00Z', time)
    .option('--priority <number>', 'from 1, first, to 5, last', number)
    .addOption(
      new Option(
        '--replace [when]',
        "take the place of the key's run, if that has made no attempt; or, with unless-done, if no money has moved",
      ).choices(['unless-done']),
    )
    .option('--expires <when>', 'begin no attempt after this time, or after so long', (text) =>
      wordOrTime(withItsUnit('--expires', text)),
    )
    .option('--wait', 'wait for its outcome')
    .addOption(new Option('--until <state>', 'wait for its outcome, or until it is pending').choices(['pending']));
  command(program, 'settle <operation> <key>', "give a run the provider's answer", () => import('./settle'))
    .addOption(new Option('--value <json>', 'it has succeeded with this; @FILE reads a file').conflicts('error'))
    .option('--error <message>', 'its pending attempt has failed')
    .option('--final', 'with --error: make no further attempt')
    .option('--id <id>', "the provider's id of this event")
    .option('--idempotency-key <key>', 'the idempotency key of the call that it is about');
  command(
    program,
    'send <topic> <file>',
    'send JSON Lines or a JSON array to Kafka; - is standard input',
    () => import('./send'),
  )
    .option('--key <field>', "the field that gives each record's key")
    .option('--partitions <count>', 'create the topic if it is missing', number);
  json(command(program, 'status <id>', "show a run's attempts, and when the next is due", () => import('./status')));
  json(
    command(
      program,
      'history <operation> [key]',
      'tell what happened to a key or a subject; the operation may be left out',
      () => import('./history'),
    ),
  );
  ofManyRuns(command(program, 'retry-now [id]', "end a run's present wait", () => import('./retry-now')));
  audited(
    ofManyRuns(command(program, 'cancel [id]', 'stop a run, which is then parked', () => import('./cancel'))),
  ).option('--discard', 'leave no open dead letter, unless a call stays in doubt');
  json(command(program, 'find <subject>', "list a subject's keys", () => import('./find')));
  audited(
    json(command(program, 'erase <subject>', 'delete all that Temporal has of a subject', () => import('./erase'))),
  )
    .option('--dry-run', 'show what would be erased and kept, and change nothing')
    .option('-y, --yes', 'do not ask first');
  exported(
    labelled(
      command(program, 'outcomes', 'write the latest outcome of each key that has ended', () => import('./outcomes')),
    ),
  )
    .option('--operation <name>', 'only this operation')
    .requiredOption('--since <when>', 'ended since this date, or this long ago (1d)')
    .option('--until <when>', 'ended before this');
  labelled(json(command(program, 'runs', 'list the open runs and batches', () => import('./runs'))))
    .option('--operation <name>', 'only this operation')
    .option('--key <key>', 'only this key')
    .option('--limit <count>', 'only the newest so many', number, 100);
  json(
    command(
      program,
      'pause [operation]',
      "stop an operation's attempts everywhere, or list the pauses",
      () => import('./pause'),
    ),
  )
    .option('--tenant <tenant>', "only this tenant's runs")
    .option('--for <duration>', 'resume by itself after this long', duration('--for'))
    .option('--by <name>', 'who (default: your user name)')
    .option('--note <text>', 'why');
  command(program, 'resume <operation>', 'end a pause', () => import('./resume')).option(
    '--tenant <tenant>',
    "this tenant's pause",
  );
  addDeadLetterCommands(program.command('dlq').description('find, patch, redrive and discard dead letters'));
  json(
    command(
      program,
      'explain [operation]',
      "show a policy's waits, and the outage that it survives",
      () => import('./explain'),
    ),
  )
    .option('--max-attempts <count>', 'calls in all', number)
    .option('--delay <duration>', 'the first wait', duration('--delay'))
    .option('--multiplier <factor>', 'how each wait grows', number)
    .option('--max-delay <duration>', 'the longest wait', duration('--max-delay'))
    .option('--jitter <kind>', 'none, full or equal')
    .option('--backoff <waits>', 'random, or a list such as 1s,10s,1m', (text) =>
      text === 'random' ? text : text.split(',').map(duration('--backoff')),
    )
    .option('--max-elapsed <duration>', 'no attempt starts after this', duration('--max-elapsed'));
  json(command(program, 'doctor', 'check the servers, the topics and the workers', () => import('./doctor')));
  return program;
}
