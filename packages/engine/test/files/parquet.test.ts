import { readFileSync, writeFileSync } from 'node:fs';
import { Module } from 'node:module';
import path from 'node:path';
import { newFile, readFile, rowsOf, Run } from './scratch';

// Jest's require cannot load an ES module.
const { parquetWriteBuffer } = new Module('').require(require.resolve('hyparquet-writer'));
const parquet = (columnData, options = {}) => Buffer.from(parquetWriteBuffer({ columnData, ...options }));

/** Written by pyarrow: two row groups, pages of 64 rows with checksums, and zstd, gzip, Brotli, Snappy and LZ4 columns. */
const ARROW = readFileSync(path.join(__dirname, 'arrow.parquet'));
const ARROW_ROWS = Array.from({ length: 300 }, (_, i) => ({
  n: i % 7 === 0 ? null : i % 5,
  city: ['Oslo', 'Köln', '007'][i % 3],
  at: new Date(1_700_000_000_000 + Math.floor(i * 1000.5)),
  price: (i - 5) / 100,
  exact: '12345678901234567890.12',
  nothing: null,
}));
const columns = { exact: 'string' };

test('reads what pyarrow wrote, with or without the extension', async () => {
  const { rows, lines } = await readFile(newFile('part-0', ARROW), { columns });
  expect(rows).toEqual(ARROW_ROWS);
  expect(lines).toEqual(ARROW_ROWS.map((_, i) => i + 1));
});

test.each([37, 64, 200])('batches of %d rows replay and resume in any page', async (maxRowsPerBatch) => {
  const run = new Run(newFile('in.parquet', ARROW), { columns, maxRowsPerBatch });
  const all = [];
  for (let rows = await run.batch(); rows; rows = await run.batch()) {
    expect(await run.replay()).toEqual(rows);
    all.push(...rows);
  }
  expect(all).toEqual(ARROW_ROWS);
});

test('times with no zone follow timeZone', async () => {
  const [{ at }] = await rowsOf('in.parquet', ARROW, { timeZone: 'Europe/Berlin' });
  expect(at).toEqual(new Date(1_700_000_000_000 - 3_600_000));
});

test('a damaged page is refused, and is not read when its column is not selected', async () => {
  const damaged = Buffer.from(ARROW);
  damaged[40] ^= 1;
  await expect(rowsOf('in.parquet', damaged)).rejects.toThrow(
    /in\.parquet', row 1: the Parquet data is damaged.*checksum/,
  );
  expect(await rowsOf('in.parquet', damaged, { select: ['City'] })).toEqual(
    ARROW_ROWS.map(({ city }) => ({ City: city })),
  );
});

test('64-bit integers are numbers where all fit, and are never rounded', async () => {
  const file = parquet([
    { name: 'small', data: [1n, 2n] },
    { name: 'large', data: [1n, 2n ** 62n + 1n] },
  ]);
  expect(await rowsOf('in.parquet', file)).toEqual([
    { small: 1, large: 1n },
    { small: 2, large: 2n ** 62n + 1n },
  ]);
  expect((await rowsOf('in.parquet', file, { columns: { small: 'bigint' } }))[0].small).toBe(1n);
  const late = parquet([{ name: 'id', data: [...Array(5000).fill(1n), 2n ** 62n + 1n] }]);
  await expect(rowsOf('in.parquet', late)).rejects.toThrow(
    /row 5001: in column 'id', 4611686018427387905 is too large/,
  );
});

test('nested values and bytes come as they are, and rows share no Date', async () => {
  const schema = [
    { name: 'root', num_children: 3 },
    { name: 'point', repetition_type: 'OPTIONAL', num_children: 1 },
    { name: 'x', type: 'INT32', repetition_type: 'REQUIRED' },
    { name: 'blob', type: 'BYTE_ARRAY', repetition_type: 'REQUIRED' },
    { name: 'at', type: 'INT64', converted_type: 'TIMESTAMP_MILLIS', repetition_type: 'REQUIRED' },
  ];
  const expected = [{ x: 1 }, null, { x: 3 }, { x: 4 }, { x: 5 }].map((point) => ({
    point,
    blob: Uint8Array.of(255, 0),
    at: new Date(5),
  }));
  const data = ['point', 'blob', 'at'].map((name) => ({ name, data: expected.map((row) => row[name]) }));
  const run = new Run(newFile('in.parquet', parquet(data, { schema, rowGroupSize: 2 })), { maxRowsPerBatch: 3 });
  const rows = await run.batch();
  await run.stop();
  rows.push(...(await run.drain()));
  expect(rows.map((row) => ({ ...row, blob: Uint8Array.from(row.blob) }))).toEqual(expected);
  expect(rows[0].at).not.toBe(rows[1].at);
});

test('a file waits for its footer, and must not be rewritten', async () => {
  const file = newFile('in.parquet', ARROW.subarray(0, -10));
  await expect(readFile(file)).rejects.toThrow('ends without its Parquet footer');
  const run = new Run(file, { columns });
  expect(await run.drain()).toEqual([]);
  writeFileSync(file, ARROW);
  expect(await run.drain()).toEqual(ARROW_ROWS);
  writeFileSync(file, parquet([{ name: 'n', data: [1] }]));
  await expect(run.drain()).rejects.toThrow('was changed after it was read');
});

test('a file that is not Parquet is refused', async () => {
  await expect(rowsOf('in.parquet', 'a,b\n1,2\n')).rejects.toThrow('does not start as Parquet does');
});
