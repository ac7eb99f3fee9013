const { default: Sequencer } = require('@jest/test-sequencer');

const LONGEST =
  /chaos|installs|manual|scenarios|owed|cluster|many-redrives|poison|limits|faults|shop|desk|many-events|time-skipping|bad-input|history/;

/** A fresh clone has no timings for jest to sort by, and a long file that starts last would lengthen the whole run. */
module.exports = class extends Sequencer {
  sort(tests) {
    return tests.toSorted((a, b) => LONGEST.test(b.path) - LONGEST.test(a.path));
  }
};
