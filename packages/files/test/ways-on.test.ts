import * as fs from 'node:fs';
import { Module } from 'node:module';
import { gzipSync } from 'node:zlib';
import { fileSink, fileSource, foreachBatchSink, stream, sum } from '@statekeep/engine';
import { newFolder, Run } from './scratch';

const { parquetWriteBuffer } = new Module('').require(require.resolve('hyparquet-writer'));
const parquet = (...data) => Buffer.from(parquetWriteBuffer({ columnData: [{ name: 'n', type: 'INT32', data }] }));
const csv = (...values) => `k,n\n${values.map((value) => `x,${value}\n`).join('')}`;
const upTo = (length) => Array.from({ length }, (_, i) => i + 1);

/** A query that adds up the column n, and fails at a row that has none. */
class Job {
  readonly folder;
  input;
  checkpointLocation = newFolder();
  warnings = [];
  total = 0;
  sink = foreachBatchSink((rows) => rows.forEach(({ total }) => (this.total = total)));

  constructor(
    files,
    public options = {},
  ) {
    this.input = this.folder = newFolder(files);
  }

  at = (name) => `${this.folder}/${name}`;
  write = (name, content) => fs.writeFileSync(this.at(name), content);
  append = (name, content) => fs.appendFileSync(this.at(name), content);
  rename = (from, to) => fs.renameSync(this.at(from), this.at(to));
  remove = (name) => fs.rmSync(this.at(name));
  set = (options) => Object.assign(this.options, options);

  async run() {
    const { checkpointLocation, sink } = this;
    const query = await stream(
      fileSource(this.input, { onWarning: (text) => this.warnings.push(text), ...this.options }),
    )
      .map(({ n }) => {
        if (n === null) throw new Error('no n');
        return n;
      })
      .groupByKey(() => 'all')
      .aggregate({ total: sum((n) => n) })
      .start({ checkpointLocation, sink, partitions: 1, trigger: 'availableNow', stopOnSignals: false });
    await query.awaitTermination();
    return this.total;
  }

  async failsWith(advice) {
    const error = await this.run().then(
      () => undefined,
      (thrown) => thrown,
    );
    expect(error?.message).toMatch(advice);
    expect(error.message).not.toContain('allowChanges');
  }
}

describe('input that is refused is counted once the advice is followed', () => {
  const rewrite = (name, content) => (job) => job.write(name, content);
  const set = (options) => (job) => job.set(options);
  const mended = rewrite('b.csv', csv(2, 3));
  const mendedJson = rewrite('b.json', '[{"n":2},{"n":3}]');
  test.each([
    ['b.csv', 'k,n\nx,2\nx,y,3\n', 'Mend the row', mended],
    ['b.csv', 'k,n\nx,2\n"x"y,3\n', 'Close every quote', mended],
    ['b.csv', 'k,n\nx,2\n"x,3\ny\n', 'mend the file', mended],
    ['b.csv', '"k,n\nx,2\nx,3\n', 'Close it', mended],
    ['b.csv', csv(2, '#REF!'), 'Correct the value', mended],
    ['b.csv', 'n,n\n2,3\n', 'Rename one', mended],
    ['b.csv', 'k,,n\nx,y,5\n', 'Name it', mended],
    ['b.csv', Buffer.from('504b0304', 'hex'), 'Save it as CSV', mended],
    ['b.csv', `${csv(2, 3)}Total,6\n`, "Set totalRows to 'skip'", set({ totalRows: 'skip' })],
    ['b.csv', 'k;n\nx;2\nx;3,000\n', 'Set decimal', set({ decimal: ',' })],
    [
      'b.csv',
      Buffer.from('k,n\nx,2\n\xc0\xc1\xc2\xc3,3\n', 'latin1'),
      'as in encoding',
      set({ encoding: 'windows-1251' }),
    ],
    ['b.csv', `k,n\nx,2\n${'x'.repeat(2 ** 20)},3\n`, 'Raise maxRowBytes', set({ maxRowBytes: 2 ** 21 })],
    ['b.csv', 'x,2\nx,3\n', 'Give the column names', set({ header: ['k', 'n'] })],
    ['b.csv.gz', gzipSync(csv(2, 3)).fill(255, 10, 20), 'Compress or copy', rewrite('b.csv.gz', gzipSync(csv(2, 3)))],
    ['b.json', '[{"n":2},{"n":3}', 'Let its writer finish', (job) => job.append('b.json', ']')],
    ['b.json', '[{"n":2},3]', 'one array of objects', mendedJson],
    ['b.json', '[{"n":2},{"n":3,"k":4}]', "'k': 'string'", set({ columns: { k: 'string' } })],
    ['b.json', '[{"n":2,"v":1},{"n":3,"v":"x"}]', "'v': 'json'", set({ columns: { v: 'json' } })],
    ['b.parquet', parquet(2, 3).subarray(0, -2), 'Let its writer finish', rewrite('b.parquet', parquet(2, 3))],
    ['b.parquet', parquet(2, 3).fill(255, 4, 20), 'Write the file again', rewrite('b.parquet', parquet(2, 3))],
  ])('%s, case %#', async (name, content, advice, follow) => {
    const job = new Job({ 'a.csv': csv(1) }, { maxRowsPerBatch: 1 });
    await job.run();
    job.remove('a.csv');
    job.write(name, content);
    await job.failsWith(advice);
    follow(job);
    expect(await job.run()).toBe(6);
  });

  test('a path that does not exist, a link that cannot be read, and a missing column', async () => {
    const job = new Job({}, { columns: { m: 'number' } });
    job.input = job.at('in');
    await job.failsWith('or create it');
    fs.mkdirSync(job.input);
    job.write('in/a.csv', csv(1, 2));
    fs.symlinkSync('loop.csv', job.at('in/loop.csv'));
    await job.failsWith('move it out of the input');
    job.remove('in/loop.csv');
    await job.failsWith('correct the options columns');
    job.set({ columns: { n: 'number' } });
    expect(await job.run()).toBe(3);
  });
});

describe('a batch that failed at a row', () => {
  const broken = (at) => csv(...upTo(30).map((n) => (n === at ? '' : n)));

  test.each([1, 10, 21, 26, 30])('runs with row %d filled in', async (at) => {
    const job = new Job({ 'a.csv': broken(at) }, { maxRowsPerBatch: 10 });
    await job.failsWith('no n');
    job.write('a.csv', csv(...upTo(30)));
    expect(await job.run()).toBe(465);
    job.append('a.csv', 'x,35\n');
    expect(await job.run()).toBe(500);
  });

  test('runs from the mended file, not from its backup', async () => {
    const job = new Job({ 'a.csv': broken(26) }, { maxRowsPerBatch: 10 });
    await job.failsWith('no n');
    job.rename('a.csv', 'a.csv.orig');
    job.write('a.csv', csv(...upTo(30)));
    expect(await job.run()).toBe(465);
  });

  test('infers the type anew that the bad value had spoiled', async () => {
    const job = new Job({ 'a.csv': csv(1, 'two', 3) });
    await job.failsWith('sum takes numbers');
    job.write('a.csv', csv(1, 2, 3));
    expect(await job.run()).toBe(6);
  });

  test('runs from a file that a spreadsheet has saved whole, with allowEdits', async () => {
    const job = new Job({ 'a.csv': broken(26) }, { maxRowsPerBatch: 10 });
    await job.failsWith('no n');
    job.write(
      'a.csv',
      `\ufeff${csv(...upTo(30))
        .replaceAll('\n', '\r\n')
        .replaceAll(',', ';')}`,
    );
    await job.failsWith('set allowEdits');
    job.set({ allowEdits: true });
    expect(await job.run()).toBe(465);
    job.set({ allowEdits: false });
    expect(await job.run()).toBe(465);
  });

  test('goes on without its file, with allowDeletions, and takes it up where it was if it comes back', async () => {
    const job = new Job({ 'a.csv': broken(26), 'b.csv': csv(1000) }, { maxRowsPerBatch: 10 });
    await job.failsWith('no n');
    job.remove('a.csv');
    await job.failsWith('set allowDeletions');
    job.set({ allowDeletions: true });
    expect(await job.run()).toBe(1210);
    job.write('a.csv', csv(...upTo(30)));
    expect(await job.run()).toBe(1465);
  });
});

describe('a batch that is mended after its sink has written it', () => {
  async function runRows(folder, checkpointLocation, sink, diesAt = -1) {
    const dying = {
      async open(start) {
        const writer = await sink.open(start);
        return {
          async write(rows, batchId) {
            await writer.write(rows, batchId);
            if (batchId === diesAt) throw new Error('died');
          },
        };
      },
    };
    const query = await stream(fileSource(folder, { maxRowsPerBatch: 3, onWarning: () => undefined }))
      .map(({ n }) => n)
      .start({ checkpointLocation, sink: dying, trigger: 'availableNow', stopOnSignals: false });
    await query.awaitTermination();
  }

  test.each([
    [
      [1, 3, 4, 5],
      [1, 3],
    ],
    [
      [1, 22, 22, 3, 4, 5],
      [1, 22, 22, 3],
    ],
    [
      [1, 2, 4, 5],
      [1, 2],
    ],
    [
      [1, 33, 4, 5],
      [1, 33],
    ],
    [
      [1, 2, 33, 4, 5],
      [1, 2, 33],
    ],
  ])('to %j ends at the same row, and fileSink asks for its part to be deleted', async (mended, first) => {
    const [folder, checkpoint, output] = [newFolder({ 'a.csv': csv(1, 2, 3, 4, 5) }), newFolder(), newFolder()];
    await expect(runRows(folder, checkpoint, fileSink(output), 0)).rejects.toThrow('died');
    fs.writeFileSync(`${folder}/a.csv`, csv(...mended));
    await expect(runRows(folder, checkpoint, fileSink(output))).rejects.toThrow(
      /0\.jsonl was written before.*Delete that file/,
    );
    fs.rmSync(`${output}/part-000000000000.jsonl`);
    await runRows(folder, checkpoint, fileSink(output));
    const parts = fs.readdirSync(output).map((name) => fs.readFileSync(`${output}/${name}`, 'utf8'));
    expect(parts).toEqual([`${first.join('\n')}\n`, '4\n5\n']);
  });
});

describe('a file whose counted rows have changed', () => {
  test.each([
    ['Put it back', csv(9, 9), (job) => job.write('a.csv', csv(1, 2, 3, 4)), 10],
    ['set allowEdits', csv(1, 9, 3, 4), (job) => job.set({ allowEdits: true }), 10],
    ['set allowEdits', csv(1, 3, 4), (job) => job.set({ allowEdits: true }), 10],
    ['set allowEdits', csv(1, 9, 2, 3, 4), (job) => job.set({ allowEdits: true }), 10],
    ['give it a new name', csv(10, 20), (job) => job.rename('a.csv', 'b.csv'), 36],
  ])('goes on after "%s", case %#', async (advice, content, follow, total) => {
    const job = new Job({ 'a.csv': csv(1, 2, 3) });
    await job.run();
    job.write('a.csv', content);
    await job.failsWith(advice);
    follow(job);
    expect(await job.run()).toBe(total);
  });

  test('goes on once two joined rows are parted', async () => {
    const job = new Job({ 'a.csv': 'k,n\nx,1' });
    await job.run();
    job.append('a.csv', 'x,2\n');
    await job.failsWith('put a line end between them');
    job.write('a.csv', csv(1, 2));
    expect(await job.run()).toBe(3);
  });
});

test.each(['folder', 'file'])('a rotated log is read once, and older ones not at all, from a %s', async (source) => {
  const job = new Job({ 'app.jsonl': '{"n":1}\n', 'app.jsonl.1': '{"n":1000}\n' });
  if (source === 'file') job.input = job.at('app.jsonl');
  await job.run();
  job.append('app.jsonl', '{"n":2}\n');
  job.write('app.jsonl.3.gz', gzipSync('{"n":1000}\n'));
  job.rename('app.jsonl', 'app.jsonl.2');
  job.write('app.jsonl.1', '{"n":3}\n');
  job.write('app.jsonl', '{"n":4}\n');
  expect([await job.run(), await job.run()]).toEqual([10, 10]);
});

test('rows that come in the middle of a copytruncate do not make the copy count', async () => {
  const job = new Job({ 'app.csv': csv(1, 2) });
  await job.run();
  job.write('app.csv.1', csv(1, 2));
  job.append('app.csv', 'x,3\n');
  await job.run();
  job.write('app.csv', csv(4));
  expect([await job.run(), await job.run()]).toEqual([10, 10]);
});

test('a file that is seen to be gone may be made anew', async () => {
  const job = new Job({ 'upload.csv': csv(1, 2) });
  await job.run();
  job.remove('upload.csv');
  await job.run();
  job.write('upload.csv', csv(1, 4));
  expect(await job.run()).toBe(8);
});

test.each([
  ['a (1).csv', csv(1, 2), undefined, 6, "Set copies to 'skip'"],
  ['a (1).csv', csv(1, 2), 'skip', 3, 'taken for a copy'],
  ['a (1).csv', csv(1, 2, 4), 'skip', 7, 'taken for a copy'],
  ['a (1).csv', csv(1, 2), 'read', 6, undefined],
  ['a_old.csv', csv(1, 5), undefined, 9, 'named like a backup'],
  ['b.csv', csv(1, 2), undefined, 6, "Set copies to 'skip'"],
  ['b.csv', csv(1, 2), 'skip', 3, 'taken for a copy'],
])('%s with %j beside a.csv, with copies: %s', async (name, content, copies, total, warning) => {
  const job = new Job({ 'a.csv': csv(1, 2), [name]: content }, { copies });
  expect(await job.run()).toBe(total);
  expect(job.warnings).toEqual(warning ? [expect.stringContaining(warning)] : []);
  await job.run();
  job.remove('a.csv');
  expect(await job.run()).toBe(total);
});

describe.each([2, 1500])('a file that repeats the %d rows of another', (length) => {
  const ones = (more = 0) => csv(...Array(length + more).fill(1));
  const names = ['b.csv', 'a-2.csv', 'a.1.csv', 'a (1).csv', 'a copy.csv'];
  const told = [expect.stringMatching(/starts with the same rows as .*a\.csv', and both are read/)];

  test.each([...names, 'a.csv.1'])('is read as %s beside it, with a warning', async (name) => {
    const job = new Job({ 'a.csv': ones() }, { pattern: /./ });
    await job.run();
    job.write(name, ones());
    expect([await job.run(), job.warnings]).toEqual([2 * length, told]);
  });

  test.each(names)('is read as %s after it was deleted, with a warning', async (name) => {
    const job = new Job({ 'a.csv': ones() });
    await job.run();
    job.write(name, ones(1));
    job.remove('a.csv');
    expect([await job.run(), job.warnings]).toEqual([2 * length + 1, told]);
  });

  test("is taken for the deleted one with copies: 'skip'", async () => {
    const job = new Job({ 'a.csv': ones() }, { copies: 'skip' });
    await job.run();
    job.write('b.csv.gz', gzipSync(ones()));
    job.remove('a.csv');
    expect([await job.run(), job.warnings]).toEqual([length, [expect.stringContaining('do not count again')]]);
  });

  test.each([
    [undefined, 1, [expect.stringContaining("set copies to 'read'")]],
    ['read', 2, []],
  ])('under the same name, with copies: %s, counts %d times', async (copies, times, warnings) => {
    const job = new Job({ 'a.csv': ones() }, { copies });
    fs.utimesSync(job.at('a.csv'), 1, 1);
    await job.run();
    job.remove('a.csv');
    await job.run();
    job.write('a.csv', ones());
    expect([await job.run(), job.warnings]).toEqual([times * length, warnings]);
  });
});

test('a log that was rotated unseen is read, although the next one starts with the same rows', async () => {
  const job = new Job({ 'app.csv': csv(100) });
  await job.run();
  job.rename('app.csv', 'app.csv.2');
  job.write('app.csv.1', csv(1));
  job.write('app.csv', csv(1, 1));
  expect(await job.run()).toBe(103);
});

test('what looks like the first step of a copytruncate is read once it has been quiet', async () => {
  const folder = newFolder({ 'app.csv': csv(1) });
  const run = new Run(folder, { pattern: /./ });
  await run.drain();
  fs.copyFileSync(`${folder}/app.csv`, `${folder}/app.csv.1`);
  expect(await run.drain()).toEqual([]);
  fs.utimesSync(`${folder}/app.csv.1`, 1, 1);
  expect(await run.drain()).toEqual([{ k: 'x', n: 1 }]);
});

test('the copy of a log that is truncated while it waits its turn is read', async () => {
  const folder = newFolder({ 'a.csv': csv(1), 'log.csv': csv(2), 'log.csv.1': csv(2) });
  const run = new Run(folder, { pattern: /./, maxRowsPerBatch: 1 });
  await run.batch();
  fs.writeFileSync(`${folder}/log.csv`, csv(3, 4));
  expect((await run.drain()).map(({ n }) => n).sort()).toEqual([2, 3, 4]);
});

test('an archive that is put beside a single file is not taken for a rotated log', async () => {
  const job = new Job({ 'a.csv': csv(1) });
  job.input = job.at('a.csv');
  await job.run();
  job.rename('a.csv', 'a-2024.csv');
  job.write('a.csv', csv(2));
  await job.run();
  job.write('a-2019.csv', csv(1000));
  expect(await job.run()).toBe(3);
});

describe("the query's own files", () => {
  const totalIn = (folder) => JSON.parse(fs.readFileSync(`${folder}/${fs.readdirSync(folder).at(-1)}`, 'utf8')).total;

  test.each([
    ['', {}],
    ['out', { recursive: true }],
    ['../link/out', { recursive: true }],
  ])('fileSink may not write to %j in the input with %j', async (subfolder, options) => {
    const job = new Job({ 'in/a.csv': csv(1, 2) }, options);
    fs.symlinkSync('in', job.at('link'));
    job.input = job.at('in');
    job.sink = fileSink(job.at(`in/${subfolder}`));
    await job.failsWith('a subfolder whose name starts with _');
    job.sink = fileSink(job.at('in/_out'));
    await job.run();
    expect(totalIn(job.at('in/_out'))).toBe(3);
  });

  test.each([
    ['out', { recursive: false }],
    ['', { pattern: /\.csv$/ }],
  ])('fileSink may write to %j with %j, where it is not read', async (subfolder, options) => {
    const job = new Job({ 'a.csv': csv(1, 2) }, options);
    job.sink = fileSink(job.at(subfolder));
    await job.run();
    expect(totalIn(job.at(subfolder))).toBe(3);
  });

  test('the checkpoint may not be where it would be read', async () => {
    const job = new Job({ 'a.csv': csv(1, 2) }, { recursive: true, format: 'csv' });
    job.checkpointLocation = job.at('checkpoint');
    await job.failsWith(/belongs to the query's checkpoint.*starts with _/);
    job.rename('checkpoint', '_checkpoint');
    job.checkpointLocation = job.at('_checkpoint');
    expect(await job.run()).toBe(3);
  });

  test("fileSink goes on once its location is a folder, and another checkpoint's part is moved away", async () => {
    const job = new Job({ 'a.csv': csv(1, 2), _out: '' });
    job.sink = fileSink(job.at('_out'));
    await job.failsWith("Check that fileSink's location is a folder");
    job.remove('_out');
    fs.mkdirSync(job.at('_out'));
    job.write('_out/part-000000000007.jsonl', '');
    await job.failsWith('move that file');
    job.remove('_out/part-000000000007.jsonl');
    await job.run();
    expect(totalIn(job.at('_out'))).toBe(3);
  });

  test('fileSink goes on once rows that JSON cannot hold are mapped to plain data', async () => {
    const [folder, checkpointLocation, output] = [newFolder({ 'a.csv': csv(3) }), newFolder(), newFolder()];
    async function run(shape) {
      const sink = fileSink(output);
      const query = await stream(fileSource(folder))
        .map(shape)
        .start({ checkpointLocation, sink, trigger: 'availableNow' });
      await query.awaitTermination();
    }
    await expect(run((row) => Object.assign(row, { self: row }))).rejects.toThrow('Map such rows to plain data');
    await run(({ n }) => ({ total: n }));
    expect(totalIn(output)).toBe(3);
  });
});
