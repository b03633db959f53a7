const { availableParallelism } = require('node:os');

/** Tests import the packages' sources. The processes that they start run the build. */
module.exports = {
  roots: ['packages', 'examples', 'integration-tests'],
  testMatch: ['**/*.test.ts'],
  // Many tests wait for a disk or a server, so even a small machine runs two files at once.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  testTimeout: 60_000,
  modulePathIgnorePatterns: ['/dist/.*/package.json'],
  moduleNameMapper: { '^@statekeep/(\\w+)(/[\\w-]+)?$': '<rootDir>/packages/$1/src$2' },
  transform: {
    '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023', parser: { syntax: 'typescript' } } }],
  },
  testEnvironment: '<rootDir>/scripts/test-environment.js',
  testSequencer: '<rootDir>/scripts/test-order.js',
  workerIdleMemoryLimit: '1GB',
  collectCoverageFrom: ['packages/*/src/**/*.ts', '!**/*.d.ts'],
  coverageProvider: 'v8',
  coverageReporters: ['text-summary', 'html'],
};
