import { ByteSink } from '../src/bytes/byte-sink';
import { parseDdl } from '../src/rows/ddl';
import { compileWriter } from '../src/rows/row-writer';
import {
  describeWithSamples,
  expectedOf,
  lastBatch,
  open,
  rewrite,
  rowsOf,
  sample,
  sampleNames,
  sorted,
  stateIn,
  useFolders,
} from './checkpoints';

const newFolder = useFolders();

const hintFor = ({ schemaSource, keySchema, valueSchema }) =>
  schemaSource.startsWith('file') ? {} : { keySchema, valueSchema };

function hex(ddl, row) {
  const sink = new ByteSink();
  compileWriter(parseDdl(ddl))(sink, row);
  return sink.view().toString('hex');
}

describeWithSamples('checkpoints that Spark 2.1 to 4.0 wrote', () => {
  test('are all there', () => expect(sampleNames()).toHaveLength(29));

  describe.each(sampleNames())('%s', (name) => {
    const expected = expectedOf(name);
    const stores = expected.operators.flatMap((operator) =>
      operator.stores.map((store, index) => ({ ...store, index })),
    );

    test('has the expected logs and operators', async () => {
      const checkpoint = await open(sample(name), ...stores.slice(0, 1).map(hintFor));
      expect(checkpoint.lastCommittedBatchId).toBe(expected.lastCommittedBatchId ?? undefined);
      const { conf, provider, operators } = await checkpoint.batch();
      expect({ conf, provider }).toEqual({ conf: expected.conf ?? {}, provider: expected.provider });
      expect(
        operators.map(({ id, name, partitions, stores }) => [id, name, partitions, stores.map((s) => s.name)]),
      ).toEqual(expected.operators.map(({ id, name, partitions, storeNames }) => [id, name, partitions, storeNames]));
    });

    for (const store of stores) {
      test(`has the expected rows in ${store.name}, and they encode to the same bytes`, async () => {
        const [operator] = (await lastBatch(sample(name), hintFor(store))).operators;
        const { keySchema, valueSchema } = operator.stores[store.index];
        expect([keySchema, valueSchema]).toEqual([store.keySchema, store.valueSchema]);
        expect(await rowsOf(operator, store.index)).toEqual(
          sorted(store.rows.map(({ key, value, partition }) => ({ key, value, partition }))),
        );
        for (const { key, value, keyHex, valueHex } of store.rows) {
          // Spark 2.1 left 4 stray bytes after a value.
          const wholeWords = valueHex.slice(0, valueHex.length & ~15);
          expect([hex(keySchema, key), hex(valueSchema, value)]).toEqual([keyHex, wholeWords]);
        }
      });
    }

    if (stores.length === 0) return;
    const [first] = stores;

    test('is whole, with every key in its partition', async () => {
      const checkpoint = await open(sample(name), hintFor(stores[1] ?? first));
      expect(await checkpoint.verify()).toEqual({
        problems: [],
        lastWholeBatchId: expected.stateVersion - 1,
        withoutSchema: [],
      });
    });

    test('has every row back in its place after a rescale there and back', async () => {
      const hint = { ...hintFor(first), partitionColumns: first.partitionColumns };
      const [there, back] = [newFolder(), newFolder()];
      const [before] = (await lastBatch(sample(name), hint)).operators;
      await rewrite(sample(name), there, { partitions: 2 }, hint);
      await rewrite(there, back, { partitions: before.partitions }, hint);
      expect(await rowsOf((await lastBatch(back, hint)).operators[0])).toEqual(await rowsOf(before));
    });
  });

  test.each(['hdfs-agg', 'rocksdb-agg', 'checkpoint-v2-rocksdb-join1', 'checkpoint-v2-rocksdb-limit'])(
    'the changes of %s add up to the state after each batch',
    async (name) => {
      const checkpoint = await open(sample(`4.0.0-${name}`));
      const state = new Map();
      for (const id of checkpoint.batchIds) {
        const [operator] = (await checkpoint.batch(id)).operators;
        for (const change of await rowsOf(operator, 0, 'changes')) state.set(JSON.stringify(change.key), change);
        expect(sorted([...state.values()].filter(({ value }) => value))).toEqual(await rowsOf(operator));
      }
      expect(state.size).toBeGreaterThan(0);
    },
  );

  test('a gap in the offset log is reported', async () => {
    const { problems } = await (await open(sample('offsetId-commitId-inconsistent'))).verify();
    expect(problems).toEqual([{ file: expect.stringMatching(/offsets\/3$/), problem: 'is missing' }]);
  });

  test('the subset of the key that an old query repartitioned by is found', async () => {
    const written = await rewrite(sample('session-window-with-repartition'), newFolder(), { partitions: 3 });
    expect(written.partitionColumns).toEqual({ 0: ['userId'] });
  });

  describe('with no schema', () => {
    const source = () => sample('streaming-aggregate-state-format-1');

    test('rows ask for both flags, and counting and copying need neither', async () => {
      await expect(stateIn(source())).rejects.toThrow(/--key-schema and --value-schema/);
      expect(await (await lastBatch(source())).operators[0].stores[0].measure(1)).toEqual({ keys: 1, bytes: 40 });
      expect(await rewrite(source(), newFolder(), {})).toMatchObject({ rows: 2 });
    });

    test.each([
      ['value INT', 'count BIGINT', /value schema .* 24 bytes/],
      ['value INT', 'value INT, count BIGINT, more INT', /3 fields need 32/],
      ['value STRING', 'value INT, count BIGINT', /key schema "value STRING" does not fit .*\.delta/],
      ['value BOOLEAN', 'value INT, count BIGINT', /BOOLEAN holds/],
    ])('%s and %s are refused', async (keySchema, valueSchema, message) => {
      const refusal = { code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) };
      await expect(stateIn(source(), { keySchema, valueSchema })).rejects.toMatchObject(refusal);
      await expect(rewrite(source(), newFolder(), {}, { keySchema, valueSchema })).rejects.toMatchObject(refusal);
    });

    test('an aggregation converts to format 2, and records its schema', async () => {
      const target = newFolder();
      await rewrite(source(), target, { stateFormat: 2 }, { keySchema: 'n INT', valueSchema: 'n INT, count BIGINT' });
      expect(await stateIn(target)).toEqual([
        { key: { n: 2 }, value: { count: '1' } },
        { key: { n: 3 }, value: { count: '2' } },
      ]);
    });

    test('group state converts to format 2, with the timeout given as the INT that Spark calls it', async () => {
      const target = newFolder();
      const hint = { keySchema: 'id STRING', valueSchema: 'time BIGINT, timeoutTimestamp INT' };
      await rewrite(sample('flatMapGroupsWithState-state-format-1'), target, { stateFormat: 2 }, hint);
      expect(await stateIn(target)).toEqual([
        { key: { id: 'a' }, value: { groupState: { time: '15' }, timeoutTimestamp: '20000' } },
      ]);
    });
  });
});
