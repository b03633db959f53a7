import { count, queueSource, stream } from '@statekeep/engine';
import { captureWarnings, newFolder, run, start, storedState, wordCounts } from './rig';

const WORDS = [['a', 'b'], ['a'], ['a']];
const boom = Object.freeze(Object.assign(new RangeError('boom'), { code: 'MINE' }));

function failingSource() {
  const source = queueSource(WORDS);
  async function open(from) {
    const reader = await source.open(from);
    let reads = 0;
    return { next: async () => (++reads > 1 ? Promise.reject(boom) : reader.next()) };
  }
  return stream({ ...source, open })
    .groupByKey(String)
    .aggregate({ n: count() });
}

const FAILURES = {
  source: (config) => run(failingSource(), config),
  'source that opens': (config) =>
    run(
      stream({ ...queueSource(WORDS), open: () => Promise.reject(boom) })
        .groupByKey(String)
        .aggregate({ n: count() }),
      config,
    ),
  async listener(config) {
    const { query } = await start(wordCounts(WORDS), config);
    query.on('progress', () => {
      throw boom;
    });
    await query.awaitTermination();
  },
};

describe.each(Object.entries(FAILURES))('what a %s throws', (_, fail) => {
  test('comes back unchanged, beside a warning whose advice leads to the right totals', async () => {
    const warnings = captureWarnings();
    const config = { checkpointLocation: newFolder() };
    await expect(fail(config)).rejects.toBe(boom);
    expect(warnings).toEqual([expect.stringMatching(/'boom'.*start the query again: it goes on/)]);
    await run(wordCounts(WORDS), config);
    expect(Object.fromEntries(await storedState(config))).toEqual({ a: { n: 3 }, b: { n: 1 } });
  });

  test('promises no resumption to a query that has no checkpoint', async () => {
    const warnings = captureWarnings();
    await expect(fail({})).rejects.toBe(boom);
    expect(warnings).toEqual([expect.stringContaining('begins anew')]);
  });
});

test("a function's failure carries its own advice, and gets no warning", async () => {
  const warnings = captureWarnings();
  const rows = stream(queueSource(WORDS)).map(() => {
    throw boom;
  });
  await expect(run(rows)).rejects.toMatchObject({ code: 'FUNCTION_FAILED' });
  expect(warnings).toEqual([]);
});
