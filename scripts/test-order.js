const Sequencer = require('@jest/test-sequencer').default;

const LONG =
  /kafka\/processes|spark\/tools|installs\/|large-state\/|conformance[^/]*\.test|unusual-traits|model\/|\.slow\.test/;

/** With no timings cached, Jest starts the largest files first, and these are small. One of them last would leave a core idle. */
module.exports = class extends Sequencer {
  async sort(tests) {
    const isLong = ({ path }) => Number(LONG.test(path.replaceAll('\\', '/')));
    return (await super.sort(tests)).sort((a, b) => isLong(b) - isLong(a));
  }
};
