const { statfsSync } = require('node:fs');
const everything = require('./jest.config');

/** Files that take over five seconds, unless they hold a main path. A new one needs no entry if it is named `*.slow.test.ts`. */
const SLOW = [
  /\.slow\.test/,
  // Whole suites. The conformance suite runs once, on memory with no checkpoint.
  /\/(conformance(?!-volatile)|commit-faults)[^/]*\.test/,
  /conformance\/test\/(installed|teeth|unusual-traits)/,
  // Long random runs, large data and counts of cost.
  /\/model\/|\/(fuzz|large-[^/]+|paging|range-reads|backlog|costs)\.test/,
  // Corner cases by the dozen, each with checkpoints or processes of its own.
  /\/(ways-on|restarts-on-fake|treated-files|growing-files|open-files|erasing|too-large)\.test/,
  /engine\/test\/(building|isolation)|spark\/test\/samples|tools\/test\/(demo|doubts|reset|write)\.test/,
];

// Each commit syncs files, which on a disk takes longer than the tests themselves.
if (process.env.TMPDIR === undefined && freeBytes('/dev/shm') > 2 ** 30) process.env.TMPDIR = '/dev/shm';

function freeBytes(folder) {
  try {
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize;
  } catch {
    return 0;
  }
}

/** The quick tests: all of packages/, which needs no server and no registry, but for the slow files. */
module.exports = {
  ...everything,
  roots: ['packages'],
  testPathIgnorePatterns: SLOW.map(({ source }) => source),
};
