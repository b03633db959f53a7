import { mkdirSync, promises as fs, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { jsonCodec, StateStoreError } from '@statekeep/core';
import { count, fileSource, foreachBatchSink, queueSource, stream, sum } from '@statekeep/engine';
import { savepoint, verify } from '@statekeep/tools';
import { interceptingProvider } from '../../engine/test/intercepting-provider';
import { failureOf, follow } from './advice';
import { checkpointOf, counting, damage, fileOf, filesIn, newPath, run, stateOf, withCode } from './rig';

// Each test stops a query, does what the error says, and checks the totals.

const BATCHES = [['a', 'b'], ['a', 'c'], ['a', 'b', 'c', 'd'], ['d']];
const TOTALS = { a: 3, b: 2, c: 2, d: 2 };
const begun = (config = {}) => checkpointOf(counting(BATCHES.slice(0, 3)), config);

async function totalsOn(location: string, query = counting(BATCHES), config = {}) {
  await run(query, location, config);
  return stateOf(location);
}

afterEach(() => jest.restoreAllMocks());

describe('damage', () => {
  const deltas = (checkpoint: string) => filesIn(`${checkpoint}/state/0-1-default`);

  test.each([
    ['the last log entry is damaged', (at: string) => damage(filesIn(`${at}/log`).at(-1)!)],
    ['the last state file is damaged', (at: string) => damage(deltas(at).at(-1)!)],
    ['an earlier state file is damaged', (at: string) => damage(deltas(at).at(-2)!)],
    ['the last state file is missing', (at: string) => rmSync(deltas(at).at(-1)!)],
    ['an earlier state file is missing', (at: string) => rmSync(deltas(at).at(-2)!)],
  ])('%s', async (_, spoil) => {
    // The command has to survive a shell.
    const location = newPath("it's a $checkpoint");
    await run(counting(BATCHES.slice(0, 3)), location, { partitions: 2 });
    spoil(location);
    expect(await totalsOn(await follow(await failureOf(run(counting(BATCHES), location))))).toEqual(TOTALS);
  });

  test.each([rmSync, damage])('a log entry that later offsets add to is lost (%#)', async (spoil) => {
    const folder = newPath('input');
    mkdirSync(folder);
    writeFileSync(`${folder}/words.csv`, `word\n${BATCHES.flat().join('\n')}\n`);
    const query = stream(fileSource<{ word: string }>(folder, { maxRowsPerBatch: 2 }))
      .groupByKey(({ word }) => word)
      .mapWithState<number, void>((_, __, state) => state.update((state.getOption() ?? 0) + 1));
    const location = await checkpointOf(query);
    spoil(filesIn(`${location}/log`).find((file) => readFileSync(file, 'utf8').includes('"open":{"batchId":3'))!);
    expect(await totalsOn(await follow(await failureOf(run(query, location))), query as never)).toEqual(TOTALS);
  });

  test.each([
    ['lost', (at: string) => rmSync(`${at}/state`, { recursive: true })],
    ['damaged throughout', (at: string) => deltas(at).forEach(damage)],
  ])('the state is %s', async (_, spoil) => {
    const location = await begun();
    spoil(location);
    expect(await totalsOn(await follow(await failureOf(run(counting(BATCHES), location))))).toEqual({ d: 1 });
  });

  test('no entry of the log is whole', async () => {
    const location = await begun();
    filesIn(`${location}/log`).forEach(damage);
    expect(await failureOf(run(counting(BATCHES), location))).toContain('statekeep verify');
    await expect(verify(location)).rejects.toEqual(withCode('CORRUPT', /No batch in the log.*new checkpointLocation/));
  });
});

describe('a changed query', () => {
  test('partitions', async () => {
    const message = await failureOf(run(counting(BATCHES), await begun(), { partitions: 5 }));
    expect(await totalsOn(await follow(message), counting(BATCHES), { partitions: 5 })).toEqual(TOTALS);
  });

  test('operators', async () => {
    const changed = counting(BATCHES).dropDuplicates(([word]) => word);
    expect(await totalsOn(await follow(await failureOf(run(changed, await begun()))), changed)).toEqual({ d: 1 });
  });

  test('the kind of source', async () => {
    const windows = <T>(rows: ReturnType<typeof stream<T>>, wordOf: (row: T) => string) =>
      rows
        .withWatermark(() => 1000, 0)
        .groupByKey(wordOf)
        .window({ size: '1 day' })
        .aggregate({ n: count() });
    const location = await checkpointOf(windows(stream(queueSource(BATCHES)), String));
    const folder = path.dirname(fileOf('more.jsonl', '{"word":"a"}\n'));
    const changed = windows(stream(fileSource<{ word: string }>(folder)), ({ word }) => word);
    const output = await run(changed, await follow(await failureOf(run(changed, location))));
    expect(output.flat()).toMatchObject([{ key: 'a', n: 4 }]);
  });

  test('the source, with a batch begun on the old one, is told', async () => {
    const location = await begun();
    await failureOf(run(counting(BATCHES), location, { sink: foreachBatchSink(() => Promise.reject(new Error())) }));
    const onWarning = jest.fn();
    const copy = await savepoint(location, newPath(), { resetSource: true, onWarning });
    expect(onWarning.mock.calls).toEqual([[expect.stringContaining('Batch 3 began')]]);
    expect(await totalsOn(copy.location, counting([['d']]))).toEqual(TOTALS);
  });

  test('the codec', async () => {
    const changed = counting(BATCHES, { codec: jsonCodec });
    const core = JSON.stringify(path.join(__dirname, '../../core/dist/index.js'));
    const module = `import core from ${core}; export const valueCodec = core.jsonCodec; export default (row) => row;`;
    const message = await failureOf(run(changed, await begun()));
    expect(await totalsOn(await follow(message, path.dirname(fileOf('convert.mjs', module))), changed)).toEqual(TOTALS);
  });

  test.each([
    ['renames an output', { m: count() }, '{ m: value.n }', { m: 2 }],
    ['changes a function', { n: sum(() => 1) }, 'value', { n: 2 }],
  ])('an aggregation that %s', async (_, outputs, value, expected) => {
    const grouped = (batches: string[][]) => stream(queueSource(batches)).groupByKey(String);
    const location = await checkpointOf(grouped(BATCHES.slice(0, 3)).aggregate({ n: count() }));
    const changed = grouped(BATCHES).aggregate(outputs);
    const cwd = path.dirname(fileOf('convert.mjs', `export default ({ value }) => ({ value: ${value} });`));
    const output = await run(changed, await follow(await failureOf(run(changed, location)), cwd));
    expect(output.flat()).toEqual([{ key: 'd', ...expected }]);
  });

  test('the declared schema', async () => {
    const changed = stream(queueSource(BATCHES))
      .groupByKey(String)
      .updateStateByKey<{ n: number }>((rows, { n } = { n: 0 }) => ({ n: n + rows.length }), {
        schema: { n: 'number' },
      });
    const location = await checkpointOf(
      stream(queueSource(BATCHES.slice(0, 3)))
        .groupByKey(String)
        .updateStateByKey<number>((rows, n = 0) => n + rows.length),
    );
    const cwd = path.dirname(fileOf('convert.mjs', 'export default ({ value }) => ({ value: { n: value } });'));
    const totals = await totalsOn(await follow(await failureOf(run(changed, location)), cwd), changed as never);
    expect(totals).toEqual({ a: { n: 3 }, b: { n: 2 }, c: { n: 2 }, d: { n: 2 } });
  });
});

describe('a batch that fails', () => {
  test('a function throws on one row', async () => {
    const rows = stream(queueSource([...BATCHES.slice(0, 3), ['d', null as never]]));
    const counted = (words: typeof rows) =>
      words
        .groupByKey((word) => word.trim())
        .mapWithState<number, void>((_, __, state) => state.update((state.getOption() ?? 0) + 1)) as never;
    const location = newPath();
    expect(await failureOf(run(counted(rows), location))).toMatch(/at row 2 .*or to filter it out\.$/);
    expect(await totalsOn(location, counted(rows.filter(Boolean)))).toEqual(TOTALS);
  });

  test('the sink throws', async () => {
    const [location, sink] = [await begun(), foreachBatchSink(() => Promise.reject(new Error('down')))];
    expect(await failureOf(run(counting(BATCHES), location, { sink }))).toMatch(/down\. Mend the sink and start/);
    expect((await run(counting(BATCHES), location))[3]).toEqual([['d', 2]]);
  });

  test('a limit is exceeded', async () => {
    const location = await begun();
    const message = await failureOf(run(counting(BATCHES), location, { maxUncommittedBytes: 1 }));
    expect(message).toMatch(/raise maxUncommittedBytes.*whatever the batch size/);
    expect(await totalsOn(location, counting(BATCHES), { maxUncommittedBytes: 1e6 })).toEqual(TOTALS);
  });

  test.each(['/log/', '/state/'])('the disk is full when %s is written', async (part) => {
    const [location, open] = [await begun(), fs.open];
    const full = Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
    const filling = stream(queueSource(BATCHES))
      .groupByKey(String)
      .mapWithState<number, void>((_, __, state) => {
        jest
          .spyOn(fs, 'open')
          .mockImplementation((file, flags) =>
            flags === 'wx' && String(file).includes(part) ? Promise.reject(full) : open(file, flags),
          );
        state.update(state.get() + 1);
      });
    expect(await failureOf(run(filling, location))).toMatch(/free some space.*start the query again/);
    jest.restoreAllMocks();
    expect(await totalsOn(location)).toEqual(TOTALS);
  });

  test.each([
    ['COMMIT_UNKNOWN', 'start the query again: it goes on'],
    ['FENCED', 'Stop that, and start the query again'],
  ] as const)('every commit ends in %s', async (code, advice) => {
    const location = await begun();
    const commit = async (proceed: () => Promise<unknown>, { args }: { args: unknown[] }) => {
      // A commit that is refused closes its store, as a failed one does.
      args[0] = { onExpire: 'not a function' };
      await proceed().catch(() => undefined);
      throw new StateStoreError(code, "Store 'default' (operator 0, partition 0): It failed.");
    };
    const providerClass = interceptingProvider({}, { store: { commit } });
    await expect(run(counting(BATCHES), location, { providerClass })).rejects.toEqual(withCode(code, advice));
    expect(await totalsOn(location)).toEqual(TOTALS);
  });

  test('another process takes over', async () => {
    const location = await begun();
    const sink = foreachBatchSink(() => run(counting(BATCHES), location));
    expect(await failureOf(run(counting(BATCHES), location, { sink }))).toContain('stop it and start this one again');
    expect(await totalsOn(location, counting([...BATCHES, ['e']]))).toEqual({ ...TOTALS, e: 1 });
  });
});
