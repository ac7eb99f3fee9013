import { CrashSearch } from '../../../dist/bridge/partitions/crash-search';
import { CommitMetadata } from '../../../dist/bridge/partitions/commit-metadata';
import { alone } from '../../../dist/bridge/records/deliver';

test('an event whose note is still not committed when the search ends goes on without it', async () => {
  const partition = { metadata: new CommitMetadata('{"dogged":1,"begun":"10","crashes":1}'), doneUpTo: '0' };
  const bridge = { crashSearch: new CrashSearch([partition]), commit: async () => undefined };
  const delivery = { bridge, partition, dispatcher: { checkGoing() {} }, message: { offset: '0' } };
  expect(await alone(delivery, async () => 'attempted')).toBe('attempted');
}, 30_000);
