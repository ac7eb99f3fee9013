const swc = (transform) => [
  '@swc/jest',
  { jsc: { target: 'es2022', parser: { syntax: 'typescript', decorators: true }, transform }, swcrc: false },
];

const set = (name, settings = {}) => ({
  displayName: name,
  roots: [`<rootDir>/test/${name}`],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.ts$': swc({}) },
  // In jest's sandbox each use of a global is a slow lookup, which takes a sixth of the time of a test with a worker.
  // Not Buffer or Error, which express and mysql2 declare again.
  sandboxInjectedGlobals: [
    'Math',
    'Object',
    'Array',
    'Promise',
    'Number',
    'String',
    'JSON',
    'Uint8Array',
    'BigInt',
    'Reflect',
    'Symbol',
    'Map',
    'Set',
  ],
  setupFilesAfterEnv: ['./test/support/cleanup.ts'],
  ...settings,
});

// Jest runs these once for all the sets that name them, and not at all where only the unit set is chosen.
const onServers = {
  globalSetup: './test/support/start-servers.js',
  globalTeardown: './test/support/stop-servers.js',
};

// What `npm run test:long` runs, and `npm test` leaves out: the fault runs, and other files that take a minute or so.
// In the script `test`, the flag after --ignoreProjects ends its list, which would otherwise take a file's name too.
const long = { ...onServers, displayName: 'long' };
const LONG = '**/*.long.test.ts';

// These hold the product to a time that the manual promises, which no process can keep while it is starved of CPU.
const ALONE = '**/*.alone.test.ts';

/** Tests load the built package, as its users do. `npm run jest` builds it first. */
module.exports = {
  projects: [
    set('unit'),
    set('integration', { ...onServers, testMatch: ['**/*.test.ts', `!${LONG}`, `!${ALONE}`] }),
    set('integration', { ...long, testMatch: [LONG] }),
    set('integration', { ...long, testMatch: [ALONE], runner: './test/support/alone.js' }),
    set('chaos', long),
  ],
  testSequencer: './test/support/sequencer.js',
  testTimeout: 180_000,
  // Tests wait on timers much of the time, so it takes three to keep two cores busy.
  maxWorkers: 3,
  maxConcurrency: 6,
  // A process keeps the heap and the async hooks of every file that it has run, and gets slower with each.
  workerIdleMemoryLimit: '200MB',
};
