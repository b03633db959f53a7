const { runInContext } = require('node:vm');
const { TestEnvironment } = require('jest-environment-node');

/** The globals that hot loops use, and that no test replaces. Fake timers replace `Date`. */
const HOT =
  `Array ArrayBuffer BigInt Boolean Buffer DataView Error Float64Array Function Int32Array JSON Map Math Number
  Object Promise Reflect RegExp Set String Symbol Uint16Array Uint32Array Uint8Array WeakMap`.split(/\s+/);

/** In Jest's sandbox each use of a global is a call into C++. A constant of the same name is found first, at no cost. */
module.exports = class extends TestEnvironment {
  async setup() {
    await super.setup();
    runInContext(`const { ${HOT.join(', ')} } = globalThis;`, this.getVmContext());
  }
};
