import { orderedKeyCodec } from '@statekeep/core';
import { count, queueSource, stream, sum } from '@statekeep/engine';
import { inspect, read, savepoint, verify, write } from '@statekeep/tools';
import fc from 'fast-check';
import { anyKey, anyValue } from '../../core/test/arbitraries';
import {
  all,
  besides,
  checkpointOf,
  counting,
  fileOf,
  jsonl,
  newPath,
  run,
  stateOf,
  storing,
  textOf,
  withCode,
} from './rig';

describe.each(['jsonl', 'csv'] as const)('read as %s, then write', (format) => {
  async function roundTrip(source: string) {
    const input = fileOf(`state.${format}`, await textOf(source, format));
    return (await write(source, newPath(), { input, config: { clock: () => 1000 }, onWarning() {} })).location;
  }

  test('loses nothing of any key or value', async () => {
    const pairs = fc.uniqueArray(fc.tuple(anyKey, anyValue), {
      minLength: 150,
      selector: ([key]) => Buffer.from(orderedKeyCodec.encode(key)).toString('hex'),
    });
    await fc.assert(
      fc.asyncProperty(pairs, async (given) => {
        const source = await checkpointOf(storing(given), { stateExpirySecs: 60 });
        const rows = await all(read(source));
        expect(rows).toHaveLength(given.length);
        expect(await all(read(await roundTrip(source)))).toEqual(rows);
      }),
      { seed: 5, numRuns: 8, endOnFailure: true },
    );
  });

  test('keeps timeouts, and a value far longer than a usual row', async () => {
    const source = await checkpointOf(storing([['long', 'x'.repeat(3_000_000)]], { timeout: 5000 }));
    const target = await roundTrip(source);
    for (const store of ['default', 'timers'])
      expect(await textOf(target, 'jsonl', { store })).toBe(await textOf(source, 'jsonl', { store }));
  });
});

describe('write', () => {
  let source: string;
  beforeAll(async () => (source = await checkpointOf(counting([['a', 'b']]))));

  test('replaces the state, places the rows itself, and keeps the place in the source', async () => {
    const input = jsonl({ partition: 9, key: 'a', value: 40 }, { key: 'z', value: 1, touchedAt: 5, expirySecs: -1 });
    const { location } = await write(source, newPath(), { input, partitions: 3 });
    expect(await all(read(location, { key: 'z' }))).toMatchObject([{ touchedAt: 5, expirySecs: -1 }]);
    expect(
      (
        await run(
          counting([
            ['a', 'b'],
            ['a', 'b'],
          ]),
          location,
          { partitions: 3 },
        )
      )[1],
    ).toEqual([
      ['a', 41],
      ['b', 1],
    ]);
  });

  test('counts the expiry of a row with no touch time from now, not from the batch', async () => {
    const expiring = await checkpointOf(counting([['a']]), { stateExpirySecs: 60 });
    const options = { input: jsonl({ key: 'a', value: 1 }), config: { clock: () => 500_000 } };
    expect(await all(read((await write(expiring, newPath(), options)).location))).toMatchObject([
      { touchedAt: 500_000 },
    ]);
  });

  test.each([
    ['no checkpoint', async () => undefined, 0],
    ['a query that has had no input', () => checkpointOf(counting([])), 0],
    ['a savepoint without state', async () => (await savepoint(source, newPath(), { excludeState: true })).location, 1],
  ])('bootstraps from %s', async (_, checkpoint, batchesRead) => {
    const { location } = await write(await checkpoint(), newPath(), { input: jsonl({ key: 'a', value: 40 }) });
    const batches = [...Array(batchesRead).fill(['old']), ['a']];
    expect((await run(counting(batches), location)).flat()).toEqual([['a', 41]]);
  });

  test('gives new keys an idle timeout too', async () => {
    const timed = await checkpointOf(counting([['a']], { timeout: 5000 }));
    const onWarning = jest.fn();
    const { location } = await write(timed, newPath(), { input: jsonl({ key: 'new', value: 1 }), onWarning });
    expect(onWarning).toHaveBeenCalledWith(expect.stringContaining('idle timeouts'));
    await run(counting([['a']], { timeout: 5000 }), location);
    expect((await run(counting([['a']], { timeout: 5000 }), location, { clock: () => 6001 })).flat()).toEqual([
      ['new', -1],
    ]);
  });

  test('warns when keys or values change type, or the operator is new', async () => {
    const onWarning = jest.fn();
    await write(source, newPath(), { input: jsonl({ key: 5, value: 'one' }), onWarning });
    await write(source, newPath(), { input: jsonl({ key: 5, value: 1 }), onWarning, operator: 1 });
    expect(onWarning.mock.calls.flat()).toEqual([
      expect.stringContaining('keys were string and are now number'),
      expect.stringContaining('values were number and are now string'),
      expect.stringContaining('no operator 1'),
    ]);
  });

  test.each([
    ['{"key":"b",', 'not valid JSON'],
    ['{"key":"a","value":2}', "the key 'a' is also on line 1"],
    ['{"value":2}', 'has no key'],
    ['{"key":"b"}', 'has no value'],
    ['{"key":{"id":1},"value":2}', 'cannot be a key'],
    ['{"key":"b","value":{"$bigint":"x"}}', '$bigint must hold'],
    ['{"key":"b","value":1,"touchAt":5}', "the field 'touchAt'"],
    ['{"key":"b","value":1,"touchedAt":"5"}', 'touchedAt must be a number'],
    ['{"key":"b","value":1,"expirySecs":-2}', 'expirySecs must be'],
    [`{"key":"${'k'.repeat(70_000)}","value":1}`, "over this backend's limit"],
  ])('names the line of a bad row, and leaves no target (%#)', async (line, problem) => {
    const input = fileOf('input.jsonl', `{"key":"a","value":1}\n\n${line}\n{"key":"c","value":1}\n`);
    const target = newPath();
    const { message } = await write(source, target, { input }).catch((error) => error);
    expect(message).toContain("input.jsonl', line 3: ");
    expect(message).toContain(problem);
    expect(besides(target)).toEqual([]);
  });

  test('finds a duplicate far from its twin', async () => {
    const rows = Array.from({ length: 25_000 }, (_, key) => ({ key, value: 0 }));
    const writing = write(undefined, newPath(), { input: jsonl(...rows, { key: 7, value: 1 }), partitions: 1 });
    await expect(writing).rejects.toEqual(withCode('INVALID_ARGUMENT', 'line 25001: the key 7 is also on line 8'));
  });
});

describe('a table', () => {
  const totals = (batches: { key: string; amount: number }[][]) =>
    stream(queueSource(batches))
      .groupByKey(({ key }) => key)
      .aggregate({ n: count(), totalAmount: sum(({ amount }) => amount) });
  let source: string;
  beforeAll(async () => (source = await checkpointOf(totals([[{ key: 'a', amount: 1 }]]))));
  const written = async (checkpoint: string | undefined, content: string | Buffer, inputOptions = {}) =>
    (await write(checkpoint, newPath(), { input: fileOf('input.csv', content), inputOptions, onWarning() {} }))
      .location;

  test.each([
    ['bare columns', 'key,n,totalAmount\n007,2,1.5\nMünchen,1,3\n'],
    ['prefixed columns', 'key,value.n,value.totalAmount\n007,2,1.5\nMünchen,1,3\n'],
    ['a JSON column', 'key,value\n007,"{""n"":2,""totalAmount"":1.5}"\nMünchen,"{""n"":1,""totalAmount"":3}"\n'],
    ['a spreadsheet', Buffer.from('Totals\r\n\r\nKey;N;Total Amount\r\n007;2;1,5\r\n;;\r\nMünchen;1;3\r\n', 'latin1')],
    ['UTF-16', Buffer.from('\ufeffkey\tn\ttotal_amount\n007\t2\t1.5\nMünchen\t1\t3', 'utf16le')],
  ])('is read from %s', async (_, content) => {
    const location = await written(source, content);
    expect(await stateOf(location)).toEqual({ '007': { n: 2, totalAmount: 1.5 }, München: { n: 1, totalAmount: 3 } });
    expect(await verify(location)).toMatchObject({ ok: true });
  });

  test("takes its types from the store's schema, else from the user, else from its cells", async () => {
    const content = 'key,n,totalAmount\n12,1,2\n';
    const keyIn = async (location: string) => (await all(read(location)))[0].key;
    expect(await keyIn(await written(source, content))).toBe('12');
    expect(await keyIn(await written(undefined, content, { columns: { key: 'string' } }))).toBe('12');
    const inferred = await written(undefined, content);
    expect(await keyIn(inferred)).toBe(12);
    expect((await inspect(inferred)).operators[0].stores[0].valueSchema).toBe('{ n: number, totalAmount: number }');
  });

  test('with no schema names its fields as fileSource does', async () => {
    expect(await stateOf(await written(undefined, 'Key,Unit Price\na,1\n'))).toEqual({ a: { unit_price: 1 } });
  });

  test.each([
    ['key,n,totalAmount\na,1,2\nb,many,2\n', "line 3: in column 'n'"],
    ['key,n\na,1\n', 'line 2: the value { n: 1 } does not fit the schema { n: number, totalAmount: number }'],
    ['key,n,totalAmount\na,1,2\nb,1,2\nTotal,2,4\n', 'looks like a total'],
    ['route,n,totalAmount\na,1,2\n', 'does not give the key'],
    ['key,n,totalAmount\na,1,2\n,1,2\n', 'line 3: the row has no key'],
    ['partition,key,value\n0,a,"1,5"\n', "line 2: its value '1,5' is ambiguous"],
    ['partition,key,value,notes\n0,a,1,checked\n', "the column 'notes' is in neither"],
  ])('%j is refused', (content, problem) =>
    expect(written(source, content)).rejects.toEqual(withCode('INVALID_ARGUMENT', problem)),
  );
});
