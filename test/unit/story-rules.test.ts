import { faultsOfStory } from '../random/servers/story';

const BEGAN_MS = 9_000;
const at = new Date(BEGAN_MS).toISOString();

function faultsOf({ callAfterMs, durationMs }) {
  const payment = { calls: [{ atMs: BEGAN_MS + callAfterMs, reply: 'lost' }], deeds: [], plan: { way: 'workflow' } };
  const attempt = { startedAt: at, durationMs, outcome: 'unknown', error: { message: 'the connection was reset' } };
  return faultsOfStory(payment, [{ type: 'attempt', at, attempt }]);
}

test('an attempt tells of a call that it made while it lasted, however late', () => {
  expect(faultsOf({ callAfterMs: 12_700, durationMs: 12_800 })).toEqual([]);
});

test.each([
  ['long after it ended', 12_700],
  ['before it began', -5_000],
])('an attempt does not tell of a call that was made %s', (_when, callAfterMs) => {
  expect(faultsOf({ callAfterMs, durationMs: 100 })).toEqual([
    'its story lacks the call that got "lost"',
    `its story has a attempt at ${at} that never was`,
  ]);
});
