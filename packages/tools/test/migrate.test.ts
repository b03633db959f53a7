import { jsonCodec } from '@statekeep/core';
import { count, max, queueSource, stream } from '@statekeep/engine';
import { inspect, migrate, read, rescale, savepoint, write, type Row } from '@statekeep/tools';
import { all, besides, checkpointOf, counting, fileOf, newPath, run, stateOf, storing, textOf, withCode } from './rig';

const words = (batches: string[][]) => stream(queueSource(batches)).groupByKey((word) => word);

describe('a transform', () => {
  test('evolves the schema, so that a query that was refused goes on', async () => {
    const source = await checkpointOf(words([['aa', 'b']]).aggregate({ n: count(), longest: count() }));
    const evolved = words([
      ['aa', 'b'],
      ['aa', 'b'],
    ]).aggregate({ n: count(), longest: max((word) => word.length) });
    await expect(run(evolved, source)).rejects.toThrow(/statekeep migrate .* --transform/);

    const transform = async ({ key, value }: Row) => (key === 'b' ? undefined : { value: { ...value!, longest: 9 } });
    const { location } = await migrate(source, newPath(), { transform });
    expect((await inspect(location)).operators[0].stores[0].valueSchema).toBe('{ n: number, longest: number }');
    expect((await run(evolved, location))[1]).toEqual([
      { key: 'aa', n: 2, longest: 9 },
      { key: 'b', n: 1, longest: 1 },
    ]);
  });

  test('keeps touch times, and moves each timeout with its entry', async () => {
    const sessions = words([['dropped', 'renamed', 'stateless']]).mapGroupsWithState(
      (key, _, state) => {
        if (state.hasTimedOut) return `${key} ${state.getOption()}`;
        if (key !== 'stateless') state.update(1);
        state.setTimeoutDuration(5000);
      },
      { timeout: 'processingTime' },
    );
    const source = await checkpointOf(sessions, { stateExpirySecs: 60 });
    const transform = ({ key }: Row) => (key === 'dropped' ? null : { key: 'new name', value: 2 });
    const { location } = await migrate(source, newPath(), { transform });
    expect(await all(read(location))).toMatchObject([{ key: 'new name', value: 2, touchedAt: 1000 }]);
    expect(await all(read(location, { store: 'timers' }))).toHaveLength(4);
    expect(await run(sessions, location, { clock: () => 6000 })).toEqual([]);
    expect((await run(sessions, location, { clock: () => 6001 })).flat()).toEqual([
      'new name 2',
      'stateless undefined',
    ]);
  });

  test.each([
    [() => JSON.parse('{'), /failed for the key '.': .*JSON/],
    [() => 5, /it returned 5/],
    [() => ({ value: 1, total: 2 }), /Return { key, value }/],
    [() => ({ key: 'same', value: 1 }), /the key 'same' is another entry's too/],
    [() => ({ value: () => 1 }), /entry '.' cannot be stored/],
    [{ default: (entry: Row) => entry, valueSchema: { n: 'number' } }, /does not fit the schema { n: number }/],
    [{ default: (entry: Row) => entry, sourceCodec: jsonCodec }, /the store has no codec/],
    [{}, /must export a function/],
    ['missing.mjs', /There is no file/],
  ])('that is at fault is named, and leaves no target (%#)', async (transform, problem) => {
    const target = newPath();
    const migrating = migrate(await checkpointOf(counting([['a', 'b']])), target, { transform: transform as never });
    await expect(migrating).rejects.toEqual(withCode('INVALID_ARGUMENT', problem));
    expect(besides(target)).toEqual([]);
  });
});

describe("state in the user's own codec", () => {
  const codec = {
    name: 'text',
    encode: (text: string) => Buffer.from(text),
    decode: (bytes: Uint8Array) => Buffer.from(bytes).toString(),
  };
  let source: string;
  beforeAll(async () => (source = await checkpointOf(storing([['a', 'hi']], { codec }))));

  test('is copied, rescaled and written as bytes', async () => {
    const copied = await savepoint(source, newPath());
    const { location } = await rescale(copied.location, newPath(), { partitions: 3 });
    const written = await write(location, newPath(), { input: fileOf('state.jsonl', await textOf(location, 'jsonl')) });
    expect(await stateOf(written.location)).toEqual({ a: Uint8Array.of(104, 105) });
    const query = stream(queueSource([[], ['a']]))
      .groupByKey((key) => key)
      .mapWithState((_key, _row, state) => state.get(), { codec });
    expect((await run(query, written.location)).flat()).toEqual(['hi']);
    const plain = write(source, newPath(), { input: fileOf('state.jsonl', '{"key":"a","value":"hi"}') });
    await expect(plain).rejects.toEqual(withCode('INVALID_ARGUMENT', 'line 1: the store has the codec'));
  });

  test.each([jsonCodec, null])('is converted by a transform that brings the codec (%#)', async (valueCodec) => {
    const transform = { default: ({ value }: Row) => ({ value: { text: value } }), sourceCodec: codec, valueCodec };
    const { location } = await migrate(source, newPath(), { transform });
    expect(await stateOf(location)).toEqual({ a: { text: 'hi' } });
    await expect(run(storing([], { codec: valueCodec ?? undefined }), location)).resolves.toEqual([]);
  });
});

test.each([
  [{}, 'needs a change'],
  [{ stateFormat: 2 }, "is for Spark's"],
  [{ to: { 'redis.port': 1 } }, 'must name the backend'],
  [{ to: { providerClass: 'memory', stateId: 'other' } }, 'cannot set stateId'],
])('migrate refuses %j', async (options, problem) => {
  const migrating = migrate(await checkpointOf(counting([['a']])), newPath(), options);
  await expect(migrating).rejects.toEqual(withCode('INVALID_ARGUMENT', problem));
});
