import { first, last, queueSource, stream, topN } from '@statekeep/engine';
import fc from 'fast-check';
import { newFolder, run, storedState, withCode } from './rig';

const self = (row) => row;
const all = (...batches) => stream(queueSource(batches)).groupByKey(() => null);
const id = (row) => row.id;
const by = (row) => row.rank;
const OUTPUTS = {
  ...{ first: first(id), last: last(id), least: first(id, { by }), greatest: last(id, { by }) },
  ...{ top: topN(id, 3, { by }), bottom: topN(id, 3, { by, order: 'ascending' }), ranks: topN(by, 2) },
};

/** The rows are in order of arrival. */
function expectedOf(rows) {
  const present = rows.filter((row) => row.id !== null);
  const ranked = (sign, some = present) =>
    some.filter((row) => row.rank !== null).toSorted((a, b) => sign * (a.rank - b.rank));
  return {
    ...{ first: present[0]?.id ?? null, last: present.at(-1)?.id ?? null },
    ...{ least: ranked(1)[0]?.id ?? null, greatest: ranked(1).at(-1)?.id ?? null },
    ...{ top: ranked(-1).slice(0, 3).map(id), bottom: ranked(1).slice(0, 3).map(id) },
    ranks: ranked(-1, rows).slice(0, 2).map(by),
  };
}

test('first, last and topN equal a sort of the rows, also where sessions merge', () => {
  const row = fc.record({ id: fc.option(fc.nat(999)), rank: fc.option(fc.nat(3)), at: fc.nat(70) });
  const batchesOfRows = fc.array(fc.array(row, { minLength: 1, maxLength: 6 }), { minLength: 3, maxLength: 5 });
  const property = fc.asyncProperty(batchesOfRows, async (batches) => {
    const rows = batches.flat();
    const { output } = await run(all(...batches).aggregate(OUTPUTS));
    expect(output.at(-1)).toEqual([{ key: null, ...expectedOf(rows) }]);
    const sessions = all(...batches).window({ gap: 10, eventTime: ({ at }) => at });
    const merged = (await run(sessions.aggregate(OUTPUTS, { outputMode: 'complete' }))).output.at(-1);
    const within = ({ start, end }) => rows.filter(({ at }) => at >= start && at < end);
    expect(merged).toEqual(merged.map(({ window }) => ({ key: null, window, ...expectedOf(within(window)) })));
    expect(merged.flatMap(({ window }) => within(window))).toHaveLength(rows.length);
  });
  return fc.assert(property, { seed: 15, numRuns: 20 });
});

test('the order of arrival outlasts a restart and the closing of earlier sessions', async () => {
  const config = { checkpointLocation: newFolder() };
  const firsts = (...batches) =>
    stream(queueSource(batches))
      .withWatermark(self, 50)
      .groupByKey(() => null)
      .window({ gap: 10 })
      .aggregate({ first: first(self) });
  await run(firsts([0, 1, 120], [2]), config);
  const { output } = await run(firsts([0, 1, 120], [2], [100], [110], [999]), config);
  expect(output.flat().map((row) => row.first)).toEqual([120]);
});

test('their buffers keep their stored form', async () => {
  const config = { checkpointLocation: newFolder() };
  const rows = [1, 2].map((rank) => ({ id: `r${rank}`, rank }));
  await run(all(rows).aggregate(OUTPUTS), config);
  const [one, two] = [1, 2].map((rank) => ({ value: `r${rank}`, by: rank }));
  expect((await storedState(config)).get(null)).toEqual({
    ...{ first: { value: 'r1' }, last: { value: 'r2' }, least: one, greatest: two },
    ...{ top: [two, one], bottom: [one, two], ranks: [{ value: 2 }, { value: 1 }] },
  });
  expect(first(self).add(null, 'a', 7)).toEqual({ value: 'a', arrival: 7 });
});

test.each([
  [first(self), first(self, { by: self })],
  [topN(self, 2), topN(self, 3)],
  [topN(self, 2), topN(self, 2, { order: 'ascending' })],
])('a restart that would read a buffer in another order is refused (%#)', async (before, after) => {
  const config = { checkpointLocation: newFolder() };
  await run(all([1]).aggregate({ x: before }), config);
  await expect(run(all([1]).aggregate({ x: after }), config)).rejects.toEqual(
    withCode('INVALID_CONFIG', 'its aggregate x'),
  );
});

test.each([
  [() => topN(self, 0), [], 'The n of topN must be a whole number from 1 up'],
  [() => topN(self, 1, { order: 'up' }), [], 'must be one of descending, ascending'],
  [() => first(self, { by: 'at' }), [], 'The by of first needs a function'],
  [() => topN(self, 1), [{}], 'topN takes numbers, bigints, strings or dates'],
  [() => topN(self, 1), [1, '2'], "topN cannot compare '2' with 1"],
  [() => last(self, { by: self }), [NaN], 'The by of last takes numbers'],
])('bad input is refused (%#)', (make, rows, message) => {
  expect(() => rows.reduce((buffer, row) => make().add(buffer, row), make().initial())).toThrow(message);
});
