import { on } from 'dogged';
import { storedInput } from '../../../../dist/core/operation/input/run-input';
import { attemptDue } from '../../../../dist/core/run/advance';
import { newRun } from '../../../../dist/core/run/run';
import { SILENT } from '../../../../dist/core/runtime/log';
import { operation } from '../../../support/temporal';

test('a key that has expired in doubt is parked, though its worker was lost during the fallback', async () => {
  const op = operation({ deadLetter: false, recover: [on(Error, () => 'to be reviewed')] });
  const stopped = { reason: 'key-expired', error: { type: 'Error', message: 'no reply' }, isRecovering: true };
  const progress = { count: 0, attempts: [], calls: { are: 'in-doubt', sinceMs: 0, lastMs: 0 }, stopped };
  const input = storedInput(op, { id: 'a' });
  const run = newRun(op, { input, identity: () => ({ key: 'a' }), progress, logger: SILENT });
  expect(await attemptDue(run)).toMatchObject({ status: 'recovered', reason: 'key-expired', park: true });
});
