import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { foreachBatchSink, queueSource, stream } from '@statekeep/engine';
import { inspect, read, savepoint, verify } from '@statekeep/tools';
import { CREDENTIALS, describeWithS3 } from '../servers/s3';
import { loseAnswer } from './fault-proxy';
import { textOf, useRig } from './rig';

const BATCHES = [['a', 'b', 'a'], ['b'], ['a', 'c']];

describeWithS3('a query on S3', () => {
  const rig = useRig();

  /** Counts the words of the first batches, on a disk that is thrown away, and returns the output. */
  async function count(batches: number, providerClass: string, crashAt?: number) {
    const localDir = mkdtempSync(path.join(tmpdir(), 'statekeep-s3-'));
    const output: string[] = [];
    const sink = foreachBatchSink<string>((rows, batchId) => {
      if (batchId === crashAt) throw new Error('The sink is down.');
      output.push(`${batchId}: ${rows.toSorted().join(' ')}`);
    });
    try {
      const query = await stream(queueSource(BATCHES.slice(0, batches)))
        .groupByKey((word) => word)
        .mapWithState<number, string>((word, _, state) => {
          state.update((state.getOption() ?? 0) + 1);
          return word + state.get();
        })
        .start({
          ...rig.config({ providerClass, rocksdb: { localDir } }),
          partitions: 2,
          trigger: 'availableNow',
          sink,
        });
      await query.awaitTermination();
      return output;
    } finally {
      rmSync(localDir, { recursive: true, force: true });
    }
  }

  test.each(['memory', 'rocksdb'])('on %s goes on after a failed batch, with an empty disk', async (providerClass) => {
    expect(await count(1, providerClass)).toEqual(['0: a1 a2 b1']);
    await expect(count(2, providerClass, 1)).rejects.toThrow(/The sink is down/);
    expect(await count(3, providerClass)).toEqual(['1: b2', '2: a3 c1']);

    const files = await rig.direct();
    for (const key of await rig.keys()) {
      const content = await textOf(files, key);
      for (const secret of Object.values(CREDENTIALS)) expect(content).not.toContain(secret);
    }
  });

  test('is exact when the first answer to every write is lost', async () => {
    const landed = new Set<string>();
    rig.proxy.on('put', (exchange) =>
      landed.has(exchange.key) ? exchange.pass() : (landed.add(exchange.key), loseAnswer(exchange)),
    );
    expect(await count(3, 'memory')).toEqual(['0: a1 a2 b1', '1: b2', '2: a3 c1']);
  });

  test('is read by the tools with no write, and goes on from a savepoint that they make on S3', async () => {
    await count(2, 'memory');
    const { checkpointLocation, ...config } = rig.config();
    const location = String(checkpointLocation);
    rig.proxy.drain();

    expect(await inspect(location, { config })).toMatchObject({ lastCommittedBatchId: 1 });
    expect(await verify(location, { config })).toMatchObject({ problems: [] });
    const rows = [];
    for await (const { key, value } of read(location, { config })) rows.push(`${key}${value}`);
    expect(rows.sort()).toEqual(['a2', 'b2']);
    expect(new Set(rig.proxy.drain())).toEqual(new Set(['get', 'list']));

    await savepoint(location, `${location}-copy`, { config });
    rig.prefix += '-copy';
    expect(await count(3, 'memory')).toEqual(['2: a3 c1']);
  });
});
