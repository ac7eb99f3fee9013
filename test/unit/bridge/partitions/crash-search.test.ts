import { CrashSearch } from '../../../../dist/bridge/partitions/crash-search';
import { CommitMetadata } from '../../../../dist/bridge/partitions/commit-metadata';
import { alone } from '../../../../dist/bridge/records/crashes';

function searchOf(partition) {
  const search = new CrashSearch();
  search.consider([partition]);
  return search;
}

test('an event whose note is still not committed when the search ends goes on without it', async () => {
  const partition = { metadata: new CommitMetadata('{"dogged":1,"begun":"10","crashes":1}'), doneUpTo: '0' };
  const bridge = { crashSearch: searchOf(partition), commit: async () => undefined };
  const delivery = { bridge, partition, dispatcher: { checkGoing() {} }, message: { offset: '0' } };
  expect(await alone(delivery, async () => 'attempted')).toBe('attempted');
}, 30_000);

test('the commit that names a suspect is made after the one before it is marked done', async () => {
  const partition = { metadata: new CommitMetadata('{"dogged":1,"begun":"10","crashes":1}'), doneUpTo: '0' };
  const search = searchOf(partition);
  const committedOffsets = [];
  const commit = async () => committedOffsets.push(partition.doneUpTo);
  const deliver = async (offset) => {
    await search.alone(partition, String(offset), commit, async () => undefined);
    partition.doneUpTo = String(offset + 1);
  };
  await Promise.all([0, 1, 2].map(deliver));
  expect(committedOffsets).toEqual(['0', '1', '2']);
});
