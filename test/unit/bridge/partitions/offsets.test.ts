import fc from 'fast-check';
import { CommitMetadata } from '../../../../bridge/partitions/commit-metadata';
import { Partition } from '../../../../bridge/partitions/partition';
import { writeAhead } from '../../../../bridge/records/crashes';

const seeded = { seed: 1, numRuns: 300 };
const place = { clusterId: 'c', groupId: 'g', topic: 't', partition: 0 };
const record = (value, offset = '0') => ({ value, offset, key: null, timestamp: '1' });

test('whatever order records finish in, the offset is that of the first unfinished one', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom('fetch', 'take', 'take', 'finish', 'finish'), fc.nat(20)), {
    maxLength: 200,
    size: 'max',
  });
  fc.assert(
    fc.property(steps, (script) => {
      // Past 2^53, with the gaps that compaction leaves.
      let next = 2n ** 60n;
      const partition = new Partition(place, new CommitMetadata(), 1000, String(next));
      const [open, running] = [[], []];
      for (const [step, pick] of script) {
        if (step === 'fetch') {
          const batch = Array.from({ length: pick % 4 }, () => record(null, String((next += BigInt(1 + (pick % 3))))));
          open.push(...batch);
          partition.add(batch, String(++next));
        } else if (step === 'take') {
          running.push(...[partition.take()].filter(Boolean));
        } else if (running.length > 0) {
          const [message] = running.splice(pick % running.length, 1);
          open.splice(open.indexOf(message), 1);
          partition.finish(message);
        }
        expect(partition.doneUpTo).toBe(open[0]?.offset ?? String(next));
      }
    }),
    seeded,
  );
});

test("a commit's metadata fits the broker's limit, and forgets no blocked key that its offset has passed", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(150), fc.nat(200)), { maxLength: 300, size: 'max' }), (blocks) => {
      const own = new CommitMetadata();
      const runs = blocks.map(([tag, length], offset) => ({
        tag: `tag-${tag}`,
        offset,
        id: `${offset}/${'é'.repeat(length / 2)}`,
      }));
      for (const { tag, offset, id } of runs) own.block(tag, BigInt(offset), id);
      const { offset, metadata } = own.commitFor(String(runs.length));
      expect(Buffer.byteLength(metadata ?? '')).toBeLessThanOrEqual(4096);
      const passed = new Map(runs.slice(0, Number(offset)).map(({ tag, id }) => [tag, id]));
      const heir = new CommitMetadata(metadata);
      expect([...passed.keys()].map((tag) => heir.lastRunOf(tag))).toEqual([...passed.values()]);
    }),
    { ...seeded, numRuns: 100 },
  );
});

test('commit metadata of format 1 is read, and that of other programs or a newer format is told apart', () => {
  const heir = new CommitMetadata('{"dogged":1,"until":"12","begun":"20","blocked":{"tag":"charge/7"}}');
  expect(['11', '12'].map((offset) => heir.workflows.inheritedFor(offset))).toEqual([true, false]);
  expect(['19', '20'].map((offset) => heir.attempts.inheritedFor(offset))).toEqual([true, false]);
  expect(heir.lastRunOf('tag')).toBe('charge/7');
  expect(new CommitMetadata('AgAAAYx').blockedKeys).toBe(0);
  expect(() => new CommitMetadata('{"dogged":2}')).toThrow('from a newer Dogged');
});

test('a commit says when the oldest stretch of attempts that it has not passed was begun', () => {
  const now = jest.spyOn(Date, 'now').mockReturnValue(2000);
  const own = new CommitMetadata('{"dogged":1,"begun":"10","begunAtMs":1000}');
  own.attempts.extend('10', () => '20');
  now.mockReturnValue(3000);
  own.attempts.extend('20', () => '30');
  const heirAt = (offset) => new CommitMetadata(own.commitFor(offset).metadata).attempts.inheritedAtMs;
  expect(['9', '10', '19', '20'].map(heirAt)).toEqual([1000, 2000, 2000, 3000]);
  now.mockRestore();
});

test("only a quick route's stretch of attempts reaches past its fetch, and never past the log's end or 8,000 records", () => {
  const stretchesWith = (logEnd) => {
    const partition = new Partition(place, new CommitMetadata(), 2, '0');
    const fetched = Array.from({ length: 10 }, (_each, offset) => record(null, String(offset)));
    partition.add(fetched, '10', logEnd);
    return Array.from({ length: 9 }, () => Number(partition.nextStretch()));
  };
  expect(stretchesWith('1000000')).toEqual([2, 8, 32, 128, 512, 2048, 8010, 8010, 8010]);
  expect(stretchesWith('40')).toEqual([2, 8, 32, 40, 40, 40, 40, 40, 40]);
});

test.each([
  { route: 'quick', callMs: 0, commitMs: 0, stretches: [2, 8, 32, 128, 512] },
  { route: 'quick', callMs: 0, commitMs: 2000, stretches: [2, 8, 32, 128, 512] },
  { route: 'slow', callMs: 200, commitMs: 0, stretches: [2, 2, 2, 2, 2] },
  { route: 'slow', callMs: 200, commitMs: 2000, stretches: [2, 2, 2, 2, 2] },
])('a $route route sets its own stretches, where a commit takes $commitMs ms', async (each) => {
  let nowMs = 1_000_000;
  const now = jest.spyOn(Date, 'now').mockImplementation(() => nowMs);
  const partition = new Partition(place, new CommitMetadata(), 2, '0');
  const fetched = Array.from({ length: 1000 }, (_each, offset) => record(null, String(offset)));
  partition.add(fetched, '1000');
  const stretches = [];
  const commit = async () => {
    const made = partition.metadata.commitFor(partition.doneUpTo);
    stretches.push(JSON.parse(made.metadata).begun - partition.takenUpTo);
    partition.metadata.committed(made);
    nowMs += each.commitMs;
  };
  while (stretches.length < 5) {
    const message = partition.take();
    await writeAhead({ partition, message, bridge: { commit }, dispatcher: { checkGoing: () => undefined } });
    nowMs += each.callMs;
    partition.finish(message);
  }
  now.mockRestore();
  expect(stretches).toEqual(each.stretches);
});
