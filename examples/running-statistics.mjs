// Running statistics for each key, kept in a class. Run it with: node examples/running-statistics.mjs [updateStateByKey]
import { msgpackCodec } from '@statekeep/core';
import { foreachBatchSink, queueSource, stream } from '@statekeep/engine';

class StatCounter {
  count = 0;
  mean = 0;
  m2 = 0;
  max = -Infinity;
  min = Infinity;

  add(value) {
    const delta = value - this.mean;
    this.mean += delta / ++this.count;
    this.m2 += delta * (value - this.mean);
    this.max = Math.max(this.max, value);
    this.min = Math.min(this.min, value);
    return this;
  }

  toString() {
    const [mean, stdev] = [this.mean, Math.sqrt(this.m2 / this.count)].map((figure) => Number(figure.toFixed(6)));
    return `count ${this.count}, mean ${mean}, stdev ${stdev}, max ${this.max}, min ${this.min}`;
  }
}

// Without a codec, an instance would come back as plain data.
const codec = {
  name: 'stat-counter',
  encode: (counter) => msgpackCodec.encode(counter),
  decode: (bytes) => Object.assign(new StatCounter(), msgpackCodec.decode(bytes)),
};

// prettier-ignore
const batches = [
  [['foo', 5], ['bar', 1]],
  [['foo', 1], ['foo', 99]],
  [['bar', 22], ['foo', 1]],
  [],
  [['foo', 1], ['bar', 1]],
];

/** Emits a line for each row. */
function perRow(keyed) {
  return keyed.mapWithState(
    (key, [, value], state) => {
      state.update((state.getOption() ?? new StatCounter()).add(value));
      return `${key}: ${state.get()}`;
    },
    { codec },
  );
}

/** Emits a line for each key, in every batch. */
function perKey(keyed) {
  return keyed
    .updateStateByKey((rows, counter = new StatCounter()) => rows.reduce((all, [, value]) => all.add(value), counter), {
      codec,
    })
    .map(([key, counter]) => `${key}: ${counter}`);
}

export default function job({ config, args }) {
  const statistics = args[0] === 'updateStateByKey' ? perKey : perRow;
  const sink = foreachBatchSink((lines, batchId) => console.log([`Batch ${batchId}`, ...lines].join('\n  ')));
  return statistics(stream(queueSource(batches)).groupByKey(([key]) => key)).start({
    trigger: 'availableNow',
    sink,
    ...config,
  });
}

if (process.argv[1] === import.meta.filename) await (await job({ args: process.argv.slice(2) })).awaitTermination();
