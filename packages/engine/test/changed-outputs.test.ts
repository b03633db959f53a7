import { count, max, queueSource, stream, sum } from '@statekeep/engine';
import { checkCompatible } from '../src/metadata/compatibility';
import { needsFormat2 } from '../src/metadata/description';
import { checkpointOf, newFolder, run, storedState, withCode } from './rig';

const n = count();
const total = sum(Number);
const GROUPINGS = { keys: undefined, windows: { size: 100 }, sessions: { gap: 100 } };

/** Each run adds a batch. A row's key is its tens. */
function runs(window?, outputMode = 'update') {
  const config = { checkpointLocation: newFolder() };
  const batches = [];
  async function next(outputs, ...more) {
    const keyed = stream(queueSource([...batches, ...more]))
      .withWatermark(Number, 100)
      .groupByKey((row) => Math.floor(row / 10));
    const { output } = await run((window ? keyed.window(window) : keyed).aggregate(outputs, { outputMode }), config);
    batches.push(...more);
    return output.flat().map((row) => ({ ...row, window: undefined }));
  }
  return { config, next, recorded: async () => (await checkpointOf(config)).query.operators[0] };
}

test.each(
  Object.keys(GROUPINGS)
    .flatMap((grouping) => ['update', 'append', 'complete'].map((mode) => [grouping, mode]))
    .filter(([grouping, mode]) => grouping !== 'keys' || mode !== 'append'),
)('an output that is added to %s in %s mode starts from nothing', async (grouping, mode) => {
  const { next } = runs(GROUPINGS[grouping], mode);
  await next({ n }, [1, 11]);
  const rows = await next({ n, total, constructor: count() }, [2, 900]);
  expect(rows.filter(({ key }) => key < 90)).toEqual([
    { key: 0, n: 2, total: 2, constructor: 1 },
    ...(mode === 'update' ? [] : [{ key: 1, n: 1, total: null, constructor: 0 }]),
  ]);
});

test('two sessions from before an output was added can merge', async () => {
  const { next } = runs({ gap: 2 });
  await next({ n }, [1, 5]);
  expect(await next({ n, total }, [3])).toEqual([{ key: 0, n: 3, total: 3 }]);
});

test('an added output stays optional in the schema, which takes format 2', async () => {
  const { next, recorded } = runs();
  await next({ n, 'ok?': count() }, [1]);
  await next({ 'ok?': count(), n }, [1]);
  expect(needsFormat2(await recorded())).toBe(false);
  await next({ n, 'ok?': count(), big: sum(BigInt) }, [1]);
  await next({ n, 'ok?': count(), big: sum(BigInt) });
  expect((await recorded()).schema.value).toEqual({ n: 'number', 'ok?': 'number', 'big?': 'any' });
  expect(needsFormat2(await recorded())).toBe(true);
});

test.each(Object.entries(GROUPINGS))('an output that is removed from %s cannot come back', async (_, window) => {
  const { next, recorded } = runs(window, 'complete');
  await next({ n, total }, [1, 11]);
  await next({ n }, [2]);
  expect(needsFormat2(await recorded())).toBe(true);
  expect(await next({ n, again: total }, [3])).toEqual([
    { key: 0, n: 3, again: 3 },
    { key: 1, n: 1, again: null },
  ]);
  await expect(next({ n, again: total, total })).rejects.toEqual(
    withCode('INVALID_CONFIG', "its output 'total' was removed earlier"),
  );
});

test("a removed output's buffer goes with the group's next row", async () => {
  const { next, config } = runs();
  await next({ n, total }, [1, 11]);
  await next({ n }, [2]);
  expect(Object.fromEntries(await storedState(config))).toEqual({ 0: { n: 2 }, 1: { n: 1, total: 11 } });
});

test('an output may be swapped for another function, but a renamed one is refused', async () => {
  const { next } = runs();
  await next({ n, total }, [1]);
  await expect(next({ rows: n, total })).rejects.toEqual(
    withCode('INVALID_CONFIG', /'n' seems to be renamed to 'rows'.*migrate/),
  );
  expect(await next({ n, most: max(Number) }, [2])).toEqual([{ key: 0, n: 2, most: 2 }]);
});

test('after a migration, a removed output comes back only if its buffers are gone', async () => {
  const { next, recorded } = runs();
  await next({ n, total }, [1]);
  const wanted = await recorded();
  await next({ n }, [11]);
  const removed = await recorded();
  const after = (value) =>
    checkCompatible([{ ...removed, schema: { origin: 'observed', value } }], [wanted], { convert: () => '' })[0];
  expect(() => after({ n: 'number', 'total?': 'number' })).toThrow('was removed earlier');
  expect(() => after({ n: 'number', totl: 'number' })).toThrow('seems to be renamed');
  expect(() => after('number')).toThrow('does not fit');
  expect(after({ n: 'number' }).parameters).toEqual({});
});
