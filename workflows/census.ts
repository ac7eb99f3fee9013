// Temporal's visibility store allows a namespace few calls, so one worker counts for the fleet, and all read its memo.
import { sleep, upsertMemo } from '@temporalio/workflow';
import { slowLocal } from './activity-proxies';

const EVERY_MS = 10_000;
/** It then ends, and whoever still reads it starts the next. */
const ROUNDS = 60;

export async function censusWorkflow(): Promise<void> {
  for (let round = 0; round < ROUNDS; round++) {
    // A local activity needs no slot, and the counts matter most in an outage that has filled them all.
    upsertMemo({ dogged: await slowLocal['dogged.takeCensus']() });
    await sleep(EVERY_MS);
  }
}
