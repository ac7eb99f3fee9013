// The routes that steer runs, pause operations and erase a subject.
import { z } from 'zod';
import { connectionOf, eachAtMost, type EraseOptions, operationOfRun, READS_AT_ONCE, withItsUnit } from '../client';
import { type ChangeRoutes, done, type Intent } from './changes';
import { changeOf, type ConsoleChange, NotAllowed } from './permission';
import { Audit, Id, Ids } from './requests';
import type { Said } from './slow-changes';

const Cancel = Audit.extend({ discard: z.boolean().optional() });
/** `total` counts the whole selection, of which these ids are a part. */
const Part = Ids.extend({ total: z.int().min(0).default(0) });
const Held = z.strictObject({ operation: z.string(), tenant: z.string().optional() });
const Subject = z.strictObject({ subject: z.string() });

function addSteering({ client, slow, change }: ChangeRoutes): void {
  const connection = connectionOf(client);
  /** A cancel reaches a parked key too, so one that discards must not get round a rule for discards. */
  const steer = async (
    action: 'cancel' | 'retry-now',
    { ids, total = 0, discard = false }: { ids: string[]; total?: number; discard?: boolean },
    make: () => Promise<unknown>,
  ): Promise<Intent> => {
    const operations = await eachAtMost(READS_AT_ONCE, ids, (id) => operationOfRun(connection, id));
    const actions: ConsoleChange['action'][] = discard ? [action, 'discard'] : [action];
    return {
      changes: actions.map((each) => changeOf(each, operations, { count: Math.max(total, ids.length) })),
      make(needsApproval) {
        if (needsApproval)
          throw new NotAllowed('a discard needs approval; cancel without it, and then propose the discard');
        return make();
      },
    };
  };
  const runsOf = (ids: string[]): { id: string }[] => ids.map((id) => ({ id }));
  change('run/retry-now', Id, ({ id }) =>
    steer('retry-now', { ids: [id] }, () => slow.begin(done(client.retryNow(id), 'it was told to stop waiting'))),
  );
  change('run/cancel', Cancel.extend(Id.shape), ({ id, ...options }) =>
    steer('cancel', { ids: [id], ...options }, () =>
      slow.begin(done(client.cancel(id, options), 'it was told to stop, once any call under way had ended')),
    ),
  );
  change('runs/retry-now', Part, (part) => steer('retry-now', part, () => client.retryAll(runsOf(part.ids))));
  change('runs/cancel', Cancel.extend(Part.shape), ({ ids, total, ...options }) =>
    steer('cancel', { ids, total, ...options }, () => client.cancelAll(runsOf(ids), options)),
  );
}

function addPauses({ client, change }: ChangeRoutes): void {
  change('pause', Audit.extend({ ...Held.shape, for: z.string().optional() }), ({ operation, ...options }) => {
    const length = options.for && withItsUnit('the length of the pause', options.for);
    const make = (): Promise<Said> => done(client.pause(operation, { ...options, for: length }), 'it was paused');
    return { changes: [changeOf('pause', [operation])], make };
  });
  change('resume', Held, ({ operation, tenant }) => ({
    changes: [changeOf('resume', [operation])],
    make: () => done(client.resume(operation, tenant === undefined ? {} : { tenant }), 'it was resumed'),
  }));
}

function addErasure({ client, slow, change, trial }: ChangeRoutes): void {
  const erase = async (options: EraseOptions): Promise<Said> => {
    const { erased, kept } = await client.erase(options);
    const [first] = kept;
    if (!first) return { tone: 'good', text: `${erased.length} erased, and nothing is kept` };
    return {
      tone: 'warn',
      text: `${erased.length} erased, and ${kept.length} kept, such as ${first.id}: ${first.why}`,
    };
  };
  trial('erase/preview', Subject, ({ subject }) => client.erase({ subject, by: 'a dry run', dryRun: true }));
  change('erase', Audit.extend(Subject.shape), async ({ subject, by = '', note }) => {
    // What is open now may have ended by the time that it is erased.
    const { erased, kept } = await client.erase({ subject, by, dryRun: true });
    const operations = [...erased, ...kept].flatMap(({ operation }) => operation ?? []);
    return {
      changes: [changeOf('erase', operations, { count: operations.length })],
      make: () => slow.begin(erase({ subject, by, note })),
    };
  });
}

export function addRunChanges(routes: ChangeRoutes): void {
  addSteering(routes);
  addPauses(routes);
  addErasure(routes);
}
