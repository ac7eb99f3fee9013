const swc = (transform) => [
  '@swc/jest',
  { jsc: { target: 'es2022', parser: { syntax: 'typescript', decorators: true }, transform }, swcrc: false },
];

const set = (name, settings = {}) => ({
  displayName: name,
  roots: [`<rootDir>/test/${name}`],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.ts$': swc({}) },
  setupFilesAfterEnv: ['./test/support/cleanup.ts'],
  ...settings,
});

// Jest runs these once for all the sets that name them, and not at all where only the unit set is chosen.
const onServers = {
  globalSetup: './test/support/start-servers.js',
  globalTeardown: './test/support/stop-servers.js',
};

// These hold the product to a time that the manual promises, which no process can keep while it is starved of CPU.
const ALONE = '**/*.alone.test.ts';

/** Tests load the built package, as its users do. `npm test` builds it first. */
module.exports = {
  projects: [
    set('unit'),
    set('integration', { ...onServers, testMatch: ['**/*.test.ts', `!${ALONE}`] }),
    set('integration', { ...onServers, testMatch: [ALONE], runner: './test/support/alone.js' }),
    set('chaos', onServers),
  ],
  testSequencer: './test/support/sequencer.js',
  testTimeout: 180_000,
  // Two keep two cores busy, with the servers. A third only starves them all, and the product's own time limits then fire.
  maxWorkers: 2,
  maxConcurrency: 6,
  // A process keeps the heap and the async hooks of every file that it has run, and gets slower with each.
  workerIdleMemoryLimit: '200MB',
};
