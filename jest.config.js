/** Tests import the packages' sources. The processes that they start run the build. */
module.exports = {
  roots: ['packages', 'examples', 'integration-tests'],
  testMatch: ['**/*.test.ts'],
  testTimeout: 60_000,
  modulePathIgnorePatterns: ['/dist/.*/package.json'],
  moduleNameMapper: { '^@statekeep/(\\w+)(/\\w+)?$': '<rootDir>/packages/$1/src$2' },
  transform: {
    '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023', parser: { syntax: 'typescript' } } }],
  },
  workerIdleMemoryLimit: '1GB',
};
