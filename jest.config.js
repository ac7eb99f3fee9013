const swc = (transform) => [
  '@swc/jest',
  { jsc: { target: 'es2022', parser: { syntax: 'typescript', decorators: true }, transform }, swcrc: false },
];

/** Tests load the built package, as its users do. `npm test` builds it first. */
module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.ts$': swc({}) },
  globalSetup: './test/support/start-servers.js',
  globalTeardown: './test/support/stop-servers.js',
  setupFilesAfterEnv: ['./test/support/cleanup.ts'],
  testSequencer: './test/support/sequencer.js',
  testTimeout: 180_000,
  // Most tests wait on a server, so there are more of these than cores.
  maxWorkers: 3,
  maxConcurrency: 6,
  // A process keeps the heap and the async hooks of every file that it has run, and gets slower with each.
  workerIdleMemoryLimit: '200MB',
};
