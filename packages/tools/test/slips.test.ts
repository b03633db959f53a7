import { count, queueSource, stream } from '@statekeep/engine';
import { changes, inspect, migrate, read, rescale, savepoint, verify, write } from '@statekeep/tools';
import { KeyText } from '../src/tools/steps/key-filter';
import { all, besides, checkpointOf, counting, fileOf, jsonl, newPath, run, storing, textOf, withCode } from './rig';

let source: string;
beforeAll(async () => (source = await checkpointOf(counting([['a'], ['=b']]))));

async function warningsOf(tool: (onWarning: (message: string) => void) => Promise<unknown>) {
  const warnings: string[] = [];
  await tool((message) => warnings.push(message));
  return warnings;
}

test('every tool refuses an option that it does not have', async () => {
  const [slip, target] = [{ batchId: 0, signal: undefined }, newPath()];
  for (const tool of [
    () => inspect(source, slip),
    () => verify(source, slip),
    () => all(read(source, slip)),
    () => all(changes(source, { ...slip, from: 0 })),
    () => savepoint(source, target, slip),
    () => rescale(source, target, { ...slip, partitions: 1 }),
    () => write(undefined, target, { ...slip, input: jsonl() }),
    () => migrate(source, target, { ...slip, transform: (entry) => entry }),
  ])
    await expect(tool()).rejects.toEqual(withCode('INVALID_ARGUMENT', "no option 'batchId'"));
  expect(besides(target)).toEqual([]);
});

test('an option that could have no effect is refused', async () => {
  const [input, to] = [jsonl({ key: 1, value: 1 }), { providerClass: 'memory' }];
  await expect(write(undefined, newPath(), { input, batch: 7 })).rejects.toThrow('--batch needs a checkpoint');
  await expect(migrate(source, newPath(), { to, store: 'timers' })).rejects.toThrow('--store chooses');
});

test('write with its target forgotten does not advise deleting the checkpoint', async () => {
  const { message } = await write(undefined, source, { input: jsonl() }).catch((error) => error);
  expect(message).toContain('name a new target');
  expect(message).not.toMatch(/delete/i);
});

test('a transform that keeps nothing is warned of', async () => {
  const keeping = (kept: string) =>
    warningsOf((onWarning) =>
      migrate(source, newPath(), { onWarning, transform: (entry) => (entry.key === kept ? entry : undefined) }),
    );
  expect(await keeping('none')).toEqual([expect.stringContaining('dropped every entry')]);
  expect(await keeping('a')).toEqual([]);
});

test('an export that has lost its partition column is warned of, where that changes a cell', async () => {
  const input = fileOf('state.csv', (await textOf(source, 'csv')).replace(/^\w+,/gm, ''));
  expect(await warningsOf((onWarning) => write(source, newPath(), { input, onWarning }))).toEqual([
    expect.stringContaining(`'"=b"' are kept`),
  ]);
});

test("a setting that the query's own config would overrule is warned of", async () => {
  const setting = (from: string, target = newPath(), stateExpirySecs = 60) =>
    warningsOf((onWarning) => savepoint(from, target, { set: { stateExpirySecs }, onWarning }));
  for (const key of ['stateExpirySecs', 'stateExpirySecs.q']) {
    const own = await checkpointOf(counting([['a']]), { queryName: 'q', [key]: 5 });
    expect(await setting(own)).toEqual([expect.stringContaining(`sets ${key} itself`)]);
  }
  const target = newPath();
  expect(await setting(source, target)).toEqual([]);
  await run(counting([['a'], ['=b'], ['c']]), target);
  expect(await setting(target, newPath(), 90)).toEqual([]);
});

test('a typed key finds a date, and digits find the windows of a string', async () => {
  const dates = await checkpointOf(storing([[new Date(0), 1]]));
  expect(await all(read(dates, { key: new KeyText('1970-01-01T00:00:00Z') }))).toMatchObject([{ value: 1 }]);
  const windows = await checkpointOf(
    stream(queueSource([['12', '34']]))
      .groupByKey((id) => id)
      .window({ size: 10, eventTime: () => new Date(0) })
      .aggregate({ n: count() }),
  );
  for (const filter of [{ key: new KeyText('12') }, { prefix: new KeyText('1') }])
    expect(await all(read(windows, filter))).toMatchObject([{ key: [new Date(0), '12'] }]);
});
