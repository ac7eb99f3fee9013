// The product's time limits in tests. Child processes take them from the environment, as the test's own does.
const variableFor = (times) => ({ DOGGED_TEST_TIMES: JSON.stringify(times) });

const patient = {
  heartbeatTimeoutMs: 120_000,
  connectTimeoutMs: 60_000,
  callTimeoutMs: 60_000,
  databaseTimeoutMs: 60_000,
  firstAttemptWithinMs: 60_000,
};

/** Begins `work` under the limits that users have. After its first `await`, the earlier limits hold again. */
function asShipped(work) {
  const earlier = process.env.DOGGED_TEST_TIMES;
  Object.assign(process.env, variableFor({}));
  try {
    return work();
  } finally {
    process.env.DOGGED_TEST_TIMES = earlier;
  }
}

/** For a file in which Temporal is killed or refuses: from now on, these limits are the ones that users have. */
function keepAsShipped(...names) {
  const others = Object.entries(patient).filter(([name]) => !names.includes(name));
  Object.assign(process.env, variableFor(Object.fromEntries(others)));
}

module.exports = {
  asShipped,
  keepAsShipped,
  /** The default, under which a stall of the machine is neither a lost worker nor a missing server. */
  PATIENT: variableFor(patient),
  /** For a worker that is to be killed. The timeout goes with the attempts that it schedules. */
  DOOMED: variableFor({ ...patient, heartbeatTimeoutMs: 4000 }),
  /** For a test of the limits themselves. */
  AS_SHIPPED: variableFor({}),
};
