import { appendFileSync, renameSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { fileSource, foreachBatchSink, stream } from '@statekeep/engine';
import { newFile, newFolder, Run } from './scratch';

const csv = (...values) => `n\n${values.map((value) => `${value}\n`).join('')}`;
const range = (length) => Array.from({ length }, (_, i) => i);
const numbers = async (rows) => (await rows).map(({ n }) => n);

test('files of any format are read in the order of their names, and late ones when they come', async () => {
  const folder = newFolder({ 'part-10.csv': csv(4), 'part-2.jsonl': '{"n":1}\n{"n":2}\n', 'part-3.json': '[{"n":3}]' });
  const run = new Run(folder, { maxRowsPerBatch: 3 });
  expect([await numbers(run.batch()), await numbers(run.drain())]).toEqual([[1, 2, 3], [4]]);
  writeFileSync(`${folder}/part-1.csv`, csv(5));
  utimesSync(`${folder}/part-1.csv`, 1, 1);
  appendFileSync(`${folder}/part-10.csv`, '6\n');
  expect(await numbers(run.drain())).toEqual([5, 6]);
  expect(await numbers(run.replay())).toEqual([5, 6]);
  expect(await run.batch()).toBeUndefined();
});

test('hidden and temporary files are passed over quietly, and others with a warning', async () => {
  const ignored = [
    '.a.csv',
    '_SUCCESS',
    '~$a.csv',
    'a.csv~',
    'a.csv.tmp',
    'a.csv.crdownload',
    '_temporary/a.csv',
    'notes.md',
  ];
  const folder = newFolder({
    ...Object.fromEntries(ignored.map((name) => [name, csv(0)])),
    'b.CSV': csv(1),
    'day=1/a.csv': csv(2),
    'x.log': csv(3),
  });
  const run = new Run(folder);
  expect(await numbers(run.drain())).toEqual([1]);
  expect(run.warnings.map((text) => /subfolders|notes\.md|x\.log/.exec(text)[0]).sort()).toEqual([
    'notes.md',
    'subfolders',
    'x.log',
  ]);
  expect(await numbers(new Run(folder, { recursive: true }).drain())).toEqual([1, 2]);
  expect(await numbers(new Run(folder, { pattern: /\.log$/g }).drain())).toEqual([3]);
});

describe.each([
  ['small', 3],
  ['large', 30_000],
])('a %s file', (_, size) => {
  const original = csv(...range(size));
  const replace = (file, content) => {
    writeFileSync(`${file}.tmp`, content);
    renameSync(`${file}.tmp`, file);
  };
  const edited = original.replace(`\n${size >> 1}\n`, `\n${(size >> 1) + 1}\n`);

  describe.each(['running', 'stopped'])('while the query is %s', (state) => {
    async function afterReading(change, options = {}) {
      const file = newFile('in.csv', original);
      utimesSync(file, 1, 1);
      const run = new Run(file, options);
      await run.drain();
      if (state === 'stopped') await run.stop();
      change(file);
      return run;
    }

    test.each([
      ['edited to the same size', (file) => writeFileSync(file, edited)],
      ['truncated', (file) => writeFileSync(file, csv(0))],
      ['overwritten with more', (file) => writeFileSync(file, csv(...range(size + 5).reverse()))],
      ['replaced', (file) => replace(file, `${edited}7\n`)],
    ])('is reported when %s', async (_, change) => {
      await expect((await afterReading(change)).drain()).rejects.toThrow(
        /in\.csv' was changed after it was read.*Put it back/,
      );
    });

    test('may be touched, or replaced by a longer copy', async () => {
      expect(await (await afterReading((file) => utimesSync(file, 2, 2))).drain()).toEqual([]);
      expect(await numbers((await afterReading((file) => replace(file, `${original}7\n`))).drain())).toEqual([7]);
    });

    test('is read anew with allowChanges', async () => {
      const run = await afterReading((file) => writeFileSync(file, csv(8, 9)), { allowChanges: true });
      expect(await numbers(run.drain())).toEqual([8, 9]);
      expect(run.warnings).toEqual([expect.stringContaining('read again from its start')]);
      expect(await numbers(run.replay())).toEqual([8, 9]);
    });
  });

  test('that is overwritten between two batches is reported before another row', async () => {
    const file = newFile('in.csv', original);
    const run = new Run(file, { maxRowsPerBatch: 2 });
    await run.batch();
    writeFileSync(file, original.replace('0', '9'));
    await expect(run.batch()).rejects.toThrow('was changed after it was read');
  });

  test('that is deleted between two batches is read to its end', async () => {
    const file = newFile('in.csv', original);
    const run = new Run(file, { maxRowsPerBatch: size - 1 });
    await run.batch();
    rmSync(file);
    expect(await numbers(run.drain())).toEqual([size - 1]);
  });
});

test('a batch whose file was deleted is not replayed without it', async () => {
  const folder = newFolder({ 'a.csv': csv(1, 2) });
  const run = new Run(folder);
  await run.batch();
  rmSync(`${folder}/a.csv`);
  await expect(run.replay()).rejects.toThrow('was deleted before all its rows were processed');
});

test('a file may be deleted once it is read, but not when it is half read', async () => {
  const folder = newFolder({ 'a.csv': csv(1), 'b.csv': csv(2, 3), 'c.csv': csv(4) });
  const run = new Run(folder, { maxRowsPerBatch: 2 });
  await run.batch();
  await run.stop();
  for (const name of ['a.csv', 'b.csv']) rmSync(`${folder}/${name}`);
  await expect(run.batch()).rejects.toThrow(/b\.csv' was deleted before/);
  await run.stop();
  run.options = { allowChanges: true };
  expect(await numbers(run.drain())).toEqual([4]);
});

test('a file that is gone for a while, or is rotated, is not read twice', async () => {
  const folder = newFolder({ 'log.csv': csv(1), 'other.csv': csv(2) });
  const run = new Run(folder);
  await run.drain();
  rmSync(`${folder}/other.csv`);
  expect(await run.drain()).toEqual([]);
  writeFileSync(`${folder}/other.csv`, csv(2));
  appendFileSync(`${folder}/log.csv`, '3\n');
  renameSync(`${folder}/log.csv`, `${folder}/log-1.csv`);
  writeFileSync(`${folder}/log.csv`, csv(4));
  expect(await numbers(run.drain())).toEqual([3, 4]);
  expect(await numbers(run.replay())).toEqual([3, 4]);
  expect(await run.drain()).toEqual([]);
});

test.each([false, true])(
  'a log that is rotated while it waits its turn is read once (availableNow: %s)',
  async (now) => {
    const folder = newFolder({ 'log.csv': csv(1) });
    const run = new Run(folder, { maxRowsPerBatch: 1 }, now);
    await run.drain();
    await run.stop();
    writeFileSync(`${folder}/backlog.csv`, csv(2));
    appendFileSync(`${folder}/log.csv`, '3\n');
    expect(await numbers(run.batch())).toEqual([2]);
    renameSync(`${folder}/log.csv`, `${folder}/log-1.csv`);
    writeFileSync(`${folder}/log.csv`, csv(4));
    expect(await numbers(run.drain())).toEqual([3, 4]);
  },
);

test('a bad row lets the batches before it through, and can be mended', async () => {
  const file = newFile('in.jsonl', '{"n":1}\n{"n":\n{"n":3}\n');
  const run = new Run(file, { maxRowsPerBatch: 1 });
  expect(await numbers(run.batch())).toEqual([1]);
  await expect(run.batch()).rejects.toThrow('line 2');
  await run.stop();
  writeFileSync(file, '{"n":1}\n{"n":2}\n{"n":3}\n');
  expect(await numbers(run.drain())).toEqual([2, 3]);
});

test('an offset does not grow with the folder, and a merger forgets deleted files', async () => {
  const names = range(1500).map((n) => `events-${n}.jsonl`);
  const folder = newFolder(Object.fromEntries(names.map((name, n) => [name, `{"n":${n}}\n`])));
  const run = new Run(folder);
  expect(await numbers(run.drain())).toEqual(range(1500));
  expect(run.offsets.map(({ read }) => read.length)).toEqual([1000, 500]);
  run.merge();
  const merged = JSON.stringify(run.offsets).length;
  expect(merged).toBeLessThan(50 * names.length);

  for (const name of names) rmSync(`${folder}/${name}`);
  writeFileSync(`${folder}/last.jsonl`, '{"n":-1}\n');
  await run.stop();
  expect(await numbers(run.drain())).toEqual([-1]);
  run.merge();
  expect(JSON.stringify(run.offsets).length).toBeLessThan(0.8 * merged);
});

test('offsets of a newer format are refused', async () => {
  const run = new Run(newFolder());
  run.offsets = [{ format: 2 }];
  await expect(run.batch()).rejects.toMatchObject({ code: 'UNSUPPORTED_FORMAT' });
});

test('a query whose sink failed gets the same batch again, and then what is new', async () => {
  const folder = newFolder({ 'a.csv': csv(1, 2, 3) });
  const checkpointLocation = newFolder();
  const batches = [];
  async function runQuery(failAt) {
    const sink = foreachBatchSink((rows, batchId) => {
      batches.push([batchId, ...rows.map(({ n }) => n)]);
      if (batchId === failAt) throw new Error('full');
    });
    const query = await stream(fileSource(folder, { maxRowsPerBatch: 2 })).start({
      checkpointLocation,
      sink,
      trigger: 'availableNow',
    });
    await query.awaitTermination();
  }
  await expect(runQuery(1)).rejects.toThrow('full');
  appendFileSync(`${folder}/a.csv`, '4\n');
  await runQuery(-1);
  expect(batches).toEqual([
    [0, 1, 2],
    [1, 3],
    [1, 3],
    [2, 4],
  ]);
});
