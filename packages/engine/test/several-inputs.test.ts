import { count, queueSource, stream } from '@statekeep/engine';
import fc from 'fast-check';
import { captureWarnings, newFolder, run, start, storedEntries, withCode } from './rig';

const MINUTE = 60_000;
const timed = (batches, delay = 0, options = {}) =>
  stream(queueSource(batches)).withWatermark(([, time]) => time, delay, options);
const keyed = (batches, delay?, options?) => timed(batches, delay, options).groupByKey(([key]) => key);
const untimed = (batches) => stream(queueSource(batches)).groupByKey(([key]) => key);
const emitted = async (rows, config?) => (await run(rows, config)).output.flat();
const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
const pairs = (rows) => rows.map(({ left, right }) => [left?.[1], right?.[1]]);
const inBatches = (rows, size) =>
  Array.from({ length: Math.ceil(rows.length / size) }, (_, i) => rows.slice(i * size, (i + 1) * size));
const minutes = (stream) =>
  stream
    .groupByKey(() => 'all')
    .window({ size: MINUTE })
    .aggregate({ n: count() }, { outputMode: 'append' })
    .map(({ window, n }) => [window.start / MINUTE, n]);

describe('union', () => {
  test('keeps the offsets of each input through a restart', async () => {
    const config = { checkpointLocation: newFolder() };
    const all = (a, b, c) => stream(queueSource(a)).union(stream(queueSource(b)), stream(queueSource(c)));
    expect((await run(all([[1], [2]], [['a']], []), config)).output).toEqual([[1, 'a'], [2]]);
    expect(await emitted(all([[1], [2], [3]], [['a'], ['b']], [[true]]), config)).toEqual([3, 'b', true]);
    await expect(run(stream(queueSource([])), config)).rejects.toEqual(
      withCode('INVALID_CONFIG', "'queue + queue + queue'"),
    );
  });

  test('closes a window only when the slowest input has passed it', async () => {
    const rows = (step) => Array.from({ length: 12 }, (_, i) => ['key', i * step]);
    const { output, progress } = await run(
      minutes(timed(inBatches(rows(MINUTE / 2), 6)).union(timed(inBatches(rows(MINUTE / 4), 1)))),
    );
    expect([output.flat(), progress.some(({ lateRows }) => lateRows > 0)]).toEqual([
      [
        [0, 6],
        [1, 6],
      ],
      false,
    ]);
  });

  test('is not starved by an input whose rows never move its watermark', async () => {
    const none = stream(queueSource(Array(40).fill([0])))
      .filter(Boolean)
      .withWatermark(Number, 0);
    const { output } = await run(none.union(timed([1, 2, 3, 4].map((time) => [['b', time]]))));
    expect(output.flatMap((rows, batchId) => rows.map(() => batchId))).toEqual([0, 1, 16, 17]);
  });

  test('of branches of one source reads it once, runs their shared operators once, and gives each its own rows', async () => {
    const source = queueSource([[{ n: 1 }, { n: 1 }]]);
    const open = jest.spyOn(source, 'open');
    const distinct = stream(source).dropDuplicates(({ n }) => n);
    const bump = (row) => (row.n++, row);
    const { output, progress } = await run(distinct.map(bump).union(distinct.map(bump), stream(source).map(bump)));
    expect([output.flat(), open.mock.calls.length, progress[0].operators.length]).toEqual([
      [{ n: 2 }, { n: 2 }, { n: 2 }, { n: 2 }],
      1,
      1,
    ]);
  });
});

describe('an idle input', () => {
  async function idling(...inputs) {
    const clock = { now: 0 };
    const [first, ...others] = inputs.map((batches) => timed(batches, 0, { idleAfter: '30 s' }));
    const { query, output, progress } = await start(minutes(first.union(...others)), { clock: () => clock.now });
    const at = async (now) => ((clock.now = now), await query.processAllAvailable(), output.flat());
    return { at, progress };
  }

  test.each([[[]], [[[['quiet', 5]]]]])(
    'stops holding the others back, and never takes the watermark back: %j',
    async (quiet) => {
      captureWarnings();
      const busy = [[['busy', 10]]];
      const { at, progress } = await idling(busy, quiet);
      await at(0);
      busy.push([['busy', 2 * MINUTE]]);
      expect(await at(29_999)).toEqual([]);
      expect(await at(30_000)).toEqual([[0, 1 + quiet.length]]);
      quiet.push([['quiet', MINUTE + 5]]);
      await at(30_001);
      expect(progress.at(-1)).toMatchObject({ lateRows: 1, watermark: 2 * MINUTE });
    },
  );

  test('has its last windows closed by the clock, if it is the only one', async () => {
    const { at } = await idling([[['a', 10_000]]]);
    await at(0);
    expect([await at(49_999), await at(50_000)]).toEqual([[], [[0, 1]]]);
  });

  test('goes with the clock when all are idle', async () => {
    const { at } = await idling([[['a', 10_000]]], [[['b', MINUTE + 10_000]]], []);
    await at(0);
    expect([await at(29_999), await at(30_000), await at(50_000)]).toEqual([
      [],
      [[0, 1]],
      [
        [0, 1],
        [1, 1],
      ],
    ]);
  });

  test('is not idle for the time that the query was down', async () => {
    let now = 0;
    const config = { checkpointLocation: newFolder(), clock: () => now };
    const batches = [[['a', 10]]];
    const idle = minutes(timed(batches, 0, { idleAfter: '1 minute' }));
    await run(idle, config);
    now = 60 * MINUTE;
    const { query, output } = await start(idle, config);
    await query.processAllAvailable();
    batches.push([['a', 20]]);
    await query.processAllAvailable();
    now += MINUTE;
    await query.processAllAvailable();
    expect(output.flat()).toEqual([[0, 2]]);
  });

  test('counts from the restart that added the option', async () => {
    let now = 0;
    const config = { checkpointLocation: newFolder(), clock: () => now };
    await run(minutes(timed([[['a', 10]]])), config);
    const idle = minutes(timed([[['a', 10]]], 0, { idleAfter: '1 minute' }));
    now = 10 * MINUTE;
    expect(await emitted(idle, config)).toEqual([]);
    now = 11 * MINUTE;
    expect(await emitted(idle, config)).toEqual([[0, 1]]);
  });
});

const DELAY = 10;
const END = [['end', 1000]];
/** Rows that are out of order by less than the delay, in batches of any size. */
const input = fc
  .tuple(
    fc.array(fc.tuple(fc.constantFrom('a', 'b', ['c', 1]), fc.nat(DELAY - 1)), { maxLength: 30 }),
    fc.integer({ min: 1, max: 8 }),
    fc.integer({ min: 1, max: 4 }),
  )
  .map(([rows, size, pace]) =>
    inBatches(
      rows.map(([key, early], i) => [key, i * pace - early, i]),
      size,
    ),
  );
const sameKey = (a, b) => String(a[0]) === String(b[0]);

describe('join', () => {
  test('gives the rows of the same join in SQL, however the inputs are cut, and frees them all', () => {
    const bounds = fc.constantFrom(
      { before: 0, after: 0 },
      { before: 3, after: 7 },
      { before: -2, after: 9 },
      { before: 12, after: -1 },
    );
    const property = fc.asyncProperty(
      input,
      input,
      bounds,
      fc.constantFrom('inner', 'left', 'full'),
      async (lefts, rights, within, type) => {
        const matches = (l, r) => sameKey(l, r) && r[1] >= l[1] - within.before && r[1] <= l[1] + within.after;
        const [ls, rs] = [lefts.flat(), rights.flat()];
        const expected = [
          ...ls.flatMap((left) =>
            rs.filter((right) => matches(left, right)).map((right) => ({ key: left[0], left, right })),
          ),
          ...ls
            .filter((left) => type !== 'inner' && !rs.some((right) => matches(left, right)))
            .map((left) => ({ key: left[0], left })),
          ...rs
            .filter((right) => type === 'full' && !ls.some((left) => matches(left, right)))
            .map((right) => ({ key: right[0], right })),
        ];
        const side = (batches) =>
          timed([...batches, END], DELAY)
            .filter(([key]) => key !== 'end')
            .groupByKey(([key]) => key);
        const { output, progress } = await run(side(lefts).join(side(rights), { within, type }));
        expect(sorted(output.flat())).toEqual(sorted(expected));
        expect(progress.at(-1).numKeys).toBe(0);
      },
    );
    return fc.assert(property, { seed: 15, numRuns: 40, unbiased: true });
  });

  test('holds a fast input back, so that its state does not grow with the lead', async () => {
    const rows = Array.from({ length: 400 }, (_, i) => [i, 100 * i]);
    const { output, progress } = await run(keyed(inBatches(rows, 20)).join(keyed(inBatches(rows, 4)), { within: 50 }));
    expect(output.flat()).toHaveLength(400);
    expect(Math.max(...progress.map(({ numKeys }) => numKeys))).toBeLessThanOrEqual(3 * 20);
  });

  test('gives event times by which later windows lose no row', async () => {
    const lefts = inBatches(
      [
        ['a', 10],
        ['b', MINUTE - 10],
        ['c', MINUTE + 500],
        ['end', 9 * MINUTE],
      ],
      1,
    );
    const rights = inBatches(
      [
        ['a', 20],
        ['c', MINUTE + 400],
        ['other', 9 * MINUTE],
      ],
      1,
    );
    expect(await emitted(minutes(keyed(lefts).join(keyed(rights), { within: 100, type: 'left' })))).toEqual([
      [0, 1],
      [1, 2],
    ]);
  });

  test('emits an unmatched row on time after its bounds were narrowed', async () => {
    const config = { checkpointLocation: newFolder() };
    const counted = (times, within) => {
      const side = (key) =>
        timed(times.map((time) => [[key, time]]))
          .filter(([key, time]) => key === 'a' && time === 1)
          .groupByKey(([key]) => key);
      return side('a')
        .join(side('b'), { within, type: 'left' })
        .dropDuplicates(({ key }) => key);
    };
    await run(counted([1, 500], 1000), config);
    expect(pairs(await emitted(counted([1, 500, 2000], 100), config))).toEqual([[1, undefined]]);
  });

  test('emits rows that share nothing with each other', async () => {
    const joined = keyed([[['a', 1, []]]]).join(
      keyed([
        [
          ['a', 1],
          ['a', 2],
        ],
      ]),
      { within: 5 },
    );
    expect(await emitted(joined.map(({ left }) => left[2].push('seen')))).toEqual([1, 1]);
  });

  test("outlives the store's expiry, and may have its bounds changed but not its type", async () => {
    let now = 0;
    const config = { checkpointLocation: newFolder(), clock: () => now, stateExpirySecs: 1, strictExpire: true };
    const joined = (rights, options) => keyed([[['a', 1]]]).join(keyed(rights), options);
    await run(joined([], { within: 5 }), config);
    now = 1e6;
    await expect(run(joined([], { within: 5, type: 'left' }), config)).rejects.toEqual(
      withCode('INVALID_CONFIG', 'its type was'),
    );
    expect(pairs(await emitted(joined([[['a', 9]]], { within: 10 }), config))).toEqual([[1, 9]]);
  });

  test.each([
    ['there is none on the right', () => keyed([]).join(untimed([]), { within: 1 })],
    ['there is none on the left or the right', () => untimed([]).join(untimed([]), { within: 1 })],
    ['Call groupByKey', () => keyed([]).join(timed([]), { within: 1 })],
    ["A join's within must be", () => keyed([]).join(keyed([]), {})],
    ['within.after must be', () => keyed([]).join(keyed([]), { within: { after: 'soon' } })],
    ['No time is within', () => keyed([]).join(keyed([]), { within: { before: -2, after: 1 } })],
    ['must be one of inner, left, full', () => keyed([]).join(keyed([]), { within: 1, type: 'right' })],
    ['Expected a stream', () => timed([]).union(keyed([]))],
  ])('refuses bad input: %s', (message, build) => expect(build).toThrow(withCode('INVALID_ARGUMENT', message)));
});

describe('joinTable', () => {
  const isRemoval = ([, , i]) => i % 5 === 4;

  test("meets each event with its key's row as of its time, and keeps one version of each key", () => {
    const property = fc.asyncProperty(input, input, fc.constantFrom('inner', 'left'), async (events, changes, type) => {
      const asOf = (event) => {
        const latest = changes
          .flat()
          .filter((change) => sameKey(event, change) && change[1] <= event[1])
          .sort((a, b) => a[1] - b[1])
          .at(-1);
        return latest && !isRemoval(latest) ? latest : undefined;
      };
      const expected = events
        .flat()
        .map((left) => ({ key: left[0], left, right: asOf(left) }))
        .filter(({ right }) => right || type === 'left');
      const config = { checkpointLocation: newFolder() };
      const side = (batches) =>
        timed([...batches, END], DELAY)
          .filter(([key]) => key !== 'end')
          .groupByKey(([key]) => key);
      expect(sorted(await emitted(side(events).joinTable(side(changes), { type, isRemoval }), config))).toEqual(
        sorted(expected),
      );
      const live = ['a', 'b', ['c', 1]].filter((key) => asOf([key, Infinity]));
      expect((await storedEntries(config, 'var-right')).map(({ value }) => value.size)).toEqual(live.map(() => 1));
      expect([await storedEntries(config, 'var-left'), await storedEntries(config)]).toEqual([[], []]);
    });
    return fc.assert(property, { seed: 15, numRuns: 15, unbiased: true });
  });

  test('applies a late change to the events that follow', async () => {
    const changes = [
      [
        ['a', 1],
        ['other', 100],
      ],
      [],
      [],
      [['a', 2]],
      [['other', 300]],
    ];
    const events = [[['early', 100]], [], [], [], [['a', 200]], [['last', 300]]];
    expect(pairs(await emitted(keyed(events).joinTable(keyed(changes))))).toEqual([[200, 2]]);
  });

  test('with no event times meets the latest row at once, with the changes of its own batch', async () => {
    const events = [
      [
        ['a', 1],
        ['b', 1],
      ],
      [['a', 2]],
      [['a', 3]],
    ];
    const changes = [
      [
        ['a', 'old', 0],
        ['a', 'new', 1],
      ],
      [],
      [['a', 'gone', 4]],
    ];
    const { output } = await run(keyed(events).joinTable(untimed(changes), { type: 'left', isRemoval }));
    expect(output.map(pairs)).toEqual([
      [
        [1, 'new'],
        [1, undefined],
      ],
      [[2, 'new']],
      [[3, undefined]],
    ]);
  });

  test("lets the table's rows expire with the store", async () => {
    let now = 0;
    const events = [];
    const { query, output } = await start(untimed(events).joinTable(untimed([[['a', 'row']]])), {
      clock: () => now,
      stateExpirySecs: 10,
    });
    for (now of [0, 9999, 10_000]) {
      events.push([['a', now]]);
      await query.processAllAvailable();
    }
    expect(pairs(output.flat())).toEqual([
      [0, 'row'],
      [9999, 'row'],
    ]);
  });
});
