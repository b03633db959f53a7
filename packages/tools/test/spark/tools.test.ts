import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import {
  copyOf,
  COUNTS,
  counts,
  describeWithSamples,
  expectedOf,
  filesIn,
  FORMAT_2,
  made,
  putLogs,
  sample,
  sampleNames,
  sorted,
  STRICT,
  useFolders,
} from '../../../spark/test/checkpoints';
import { changes, inspect, migrate, read, rescale, savepoint, verify, write } from '../../src';

const newFolder = useFolders();

async function all<T>(rows: AsyncIterable<T>): Promise<T[]> {
  const list = [];
  for await (const row of rows) list.push(row);
  return list;
}

async function stateOf(checkpoint: string, options = {}) {
  return sorted((await all(read(checkpoint, options))).map(({ key, value }) => ({ key, value })));
}

function inputFile(extension: string, text: string): string {
  const file = `${newFolder()}.${extension}`;
  writeFileSync(file, text);
  return file;
}

describeWithSamples("the tools on Spark's sample checkpoints", () => {
  test.each(sampleNames())('inspect and read %s', async (name) => {
    const { lastCommittedBatchId, provider, operators } = expectedOf(name);
    expect(await inspect(sample(name))).toMatchObject({
      ...{ format: 'spark', backend: provider, lastCommittedBatchId },
      operators: operators.map(({ id, partitions, storeNames, stores }) => ({
        ...{ id, partitions, storeNames },
        stores: stores.map(({ rows }) => ({ numKeys: rows.length })),
      })),
    });
    for (const { name: store, keySchema, valueSchema, rows } of operators[0]?.stores ?? []) {
      expect(sorted(await all(read(sample(name), { store, keySchema, valueSchema })))).toEqual(
        sorted(rows.map(({ partition, key, value }) => ({ partition, key, value }))),
      );
    }
  });

  test('a savepoint holds what its batch held, and the changes lead from there to the end', async () => {
    const [source, target] = [sample('4.0.0-rocksdb-agg'), newFolder()];
    expect(await savepoint(source, target, { batch: 1 })).toMatchObject({ batchId: 1, backend: 'rocksdb' });
    const state = new Map((await stateOf(target)).map((row) => [JSON.stringify(row.key), row]));
    expect([...state.values()]).toEqual(await stateOf(source, { batch: 1 }));
    for await (const { key, value } of changes(source, { from: 2 })) state.set(JSON.stringify(key), { key, value });
    expect(sorted([...state.values()])).toEqual(await stateOf(source));
    await expect(all(changes(target, { from: 1 }))).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
  });

  test('a join with no schema is rescaled with just its key', async () => {
    const [source, target] = [sample('2.4.0-streaming-join'), newFolder()];
    await expect(rescale(source, target, { partitions: 2 })).rejects.toThrow('--key-schema');
    await rescale(source, target, { partitions: 2, keySchema: 'id INT' });
    const options = { keySchema: 'id INT', valueSchema: 'id INT, at TIMESTAMP', store: 'right-keyWithIndexToValue' };
    expect(await stateOf(target, options)).toEqual(await stateOf(source, options));
    expect(await verify(target, options)).toMatchObject({ problems: [] });
  });

  test('verify names a damaged file and the last whole batch, which a savepoint then rescues', async () => {
    const source = copyOf(sample('4.0.0-hdfs-agg'), newFolder());
    const file = path.join(source, 'state/0/1/4.snapshot');
    writeFileSync(file, readFileSync(file).subarray(0, 30));
    expect(await verify(source)).toMatchObject({ problems: [expect.stringContaining(file)], lastWholeBatchId: 2 });

    const target = newFolder();
    await expect(savepoint(source, target)).rejects.toMatchObject({ code: 'CORRUPT' });
    expect(existsSync(target)).toBe(false);
    await savepoint(source, target, { batch: 2 });
    expect(await stateOf(target)).toEqual(await stateOf(sample('4.0.0-hdfs-agg'), { batch: 2 }));
  });
});

describe('the tools on a Spark checkpoint', () => {
  test('write takes CSV, keeps text as text, and leaves the source as it was', async () => {
    const [source, target] = [await made(newFolder(), counts(5)), newFolder()];
    const contents = () => filesIn(source).map((name) => [name, readFileSync(path.join(source, name), 'hex')]);
    const before = contents();
    await write(source, target, { input: inputFile('csv', 'name,n,count\n007,-1,9007199254740993\n,2,3\n') });
    expect(await stateOf(target)).toEqual([
      { key: { name: '007', n: -1 }, value: { count: '9007199254740993' } },
      { key: { name: null, n: 2 }, value: { count: '3' } },
    ]);
    expect(contents()).toEqual(before);
  });

  test.each([
    [{ key: { name: 'b', n: 'x' }, value: { count: 1 } }, 'line 2: key.n must be an integer'],
    [counts(1)[0], 'line 2: its key is also on line 1'],
  ])('write names the line of %j and leaves no target', async (row, message) => {
    const input = inputFile('jsonl', [counts(1)[0], row].map((line) => JSON.stringify(line)).join('\n'));
    const target = newFolder();
    await expect(write(await made(newFolder(), []), target, { input })).rejects.toThrow(message);
    expect(existsSync(target)).toBe(false);
  });

  test('write records the schema of its flags, and places rows as the old ones were', async () => {
    const schemas = { ...COUNTS, partitionColumns: ['name'] };
    const [source, target] = [await made(newFolder(), counts(50), { conf: FORMAT_2, schemas }), newFolder()];
    const row = { key: { name: 'a', day: 1, hour: 2 }, value: { mean: 0.5 } };
    const flags = { keySchema: 'name STRING, day DATE, hour INT', valueSchema: 'mean DOUBLE' };
    const onWarning = jest.fn();
    await write(source, target, { input: inputFile('jsonl', JSON.stringify(row)), ...flags, onWarning });
    expect(await stateOf(target)).toEqual([row]);
    expect(onWarning.mock.calls).toEqual([[expect.stringContaining('partitioned by name.')]]);
  });

  test('a transform drops rows, and moves those whose key it changes', async () => {
    const target = newFolder();
    const transform = {
      default: ({ key, value }) => (key.n % 2 ? undefined : { key: { n: key.n + 1 }, value }),
      keySchema: 'n BIGINT',
    };
    await migrate(await made(newFolder(), counts(30)), target, { transform });
    const kept = counts(30).filter(({ key }) => key.n % 2 === 0);
    expect(await stateOf(target)).toEqual(
      sorted(kept.map(({ key, value }) => ({ key: { n: `${key.n + 1}` }, value }))),
    );
    expect(await verify(target)).toMatchObject({ problems: [] });
  });

  test.each([
    [{ transform: ({ key }) => ({ key, value: { count: 1, more: 2 } }) }, 'value has the field "more"'],
    [{ transform: { default: (row) => row, valueSchema: { count: 'number' } } }, 'is DDL such as'],
    [{ stateFormat: 3 }, 'not to 3'],
    [{ to: { providerClass: 'redis' } }, 'Use hdfs or rocksdb'],
  ])('migrate refuses %j', async (options, message) => {
    await expect(migrate(await made(newFolder(), counts(2)), newFolder(), options)).rejects.toThrow(message);
  });

  test('operators with no schema each take their own part of a flag', async () => {
    const [one, two, target] = [newFolder(), newFolder(), newFolder()];
    const rows = Array.from({ length: 20 }, (_, id) => ({ key: { id }, value: { seen: true } }));
    const flags = { operator: 1, keySchema: 'id INT', valueSchema: 'seen BOOLEAN' };
    await write(await made(one, counts(20)), two, { input: inputFile('json', JSON.stringify(rows)), ...flags });
    for (const id of [0, 1]) rmSync(path.join(two, `state/${id}/0/_metadata`), { recursive: true });

    await expect(rescale(two, target, { partitions: 5, keySchema: 'id INT' })).rejects.toThrow('does not fit');
    await rescale(two, target, { partitions: 5, keySchema: `0=${COUNTS.keySchema}; 1=id INT` });
    expect(await stateOf(target, flags)).toEqual(sorted(rows));
    const onWarning = jest.fn();
    expect(
      await verify(target, { ...flags, keySchema: '1=id INT', valueSchema: '1=seen BOOLEAN', onWarning }),
    ).toMatchObject({ problems: [] });
    expect(onWarning.mock.calls).toEqual([[expect.stringContaining('Operator 0 records no schema')]]);
  });

  test('a query that has committed nothing is inspected, and not copied', async () => {
    const source = putLogs(newFolder(), STRICT);
    rmSync(path.join(source, 'commits'), { recursive: true });
    expect(await inspect(source)).toMatchObject({ format: 'spark', lastCommittedBatchId: null, operators: [] });
    await expect(savepoint(source, newFolder())).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
  });
});
