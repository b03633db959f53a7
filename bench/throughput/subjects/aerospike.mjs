// batchRead and batchWrite of 1,000 records a call, all of a batch's calls in flight at once. A batch is not atomic.
import Aerospike from 'aerospike';
import { countIn, inCalls, textOf } from '../workload.mjs';

export async function open({ config }) {
  const client = await Aerospike.connect({
    hosts: `${config['aerospike.host']}:${config['aerospike.port']}`,
    policies: { batch: { totalTimeout: 30_000, socketTimeout: 30_000 } },
  });
  const keyFor = (name) => new Aerospike.Key(config['aerospike.namespace'], config['aerospike.set'], name);
  const write = (keys, valueAt) => {
    const records = keys.map((key, i) => ({
      type: Aerospike.batchType.BATCH_WRITE,
      key,
      ops: [Aerospike.operations.write('v', valueAt(i))],
    }));
    return Promise.all(inCalls(records).map((some) => client.batchWrite(some)));
  };
  return {
    load: (names) => write(names.map(keyFor), () => textOf(0)),
    async update(names) {
      const keys = names.map(keyFor);
      const results = await Promise.all(
        inCalls(keys).map((some) => client.batchRead(some.map((key) => ({ key, readAllBins: true })))),
      );
      const counts = results.flat().map(({ record }) => countIn(record.bins.v));
      await write(keys, (i) => textOf(counts[i] + 1));
      return counts.reduce((a, b) => a + b, 0);
    },
    close: () => client.close(),
  };
}
