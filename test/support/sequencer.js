const { default: Sequencer } = require('@jest/test-sequencer');

const LONGEST_FIRST =
  'chaos installs manual scenarios many-redrives owed shop desk .long. many-events time-skipping'.split(' ');

function rankOf({ path }) {
  const rank = LONGEST_FIRST.findIndex((word) => path.includes(word));
  return rank < 0 ? LONGEST_FIRST.length : rank;
}

/** A fresh clone has no timings for jest to sort by, and a long file that starts last would lengthen the whole run. */
module.exports = class extends Sequencer {
  sort(tests) {
    return tests.toSorted((a, b) => rankOf(a) - rankOf(b));
  }
};
