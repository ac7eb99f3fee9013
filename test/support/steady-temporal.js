// A Temporal on which a busy machine does not cost a test one of its attempts.
const { startTemporal } = require('dogged/testing');

/**
 * Where Temporal hands a task straight to a waiting worker, it allows one second to record the start. If that takes
 * longer, the attempt is counted and never delivered, and Dogged rightly takes it for a lost worker. A task that comes
 * from the queue's backlog is allowed ten seconds. With these, every task does: the older matcher then never finds its
 * backlog short enough to pass by. That matcher ignores priority and tenants.
 */
const ALWAYS_FROM_THE_BACKLOG = {
  'matching.useNewMatcher': false,
  'matching.enableFairness': false,
  'matching.enableMigration': false,
  'matching.backlogNegligibleAge': '-1s',
};

function startSteadyTemporal({ dynamicConfig, ...options } = {}) {
  return startTemporal({ ...options, dynamicConfig: { ...ALWAYS_FROM_THE_BACKLOG, ...dynamicConfig } });
}

module.exports = { startSteadyTemporal };
