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
  const { rows, warnings } = await readFile(newFile('in.parquet', late));
  expect(rows.slice(-2)).toEqual([{ id: 1 }, { id: 2n ** 62n + 1n }]);
  expect(warnings).toEqual([expect.stringMatching(/'id' .* 4611686018427387905n .* come as bigints/)]);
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

/** Changes the `nth` count of rows from the end of the footer. Thrift writes a 6 in such a field as 16 0c. */
function withCount(nth, count) {
  const file = parquet([{ name: 'n', type: 'INT32', data: [1, 2, 3, 4, 5, 6] }], { statistics: false });
  const footer = file.length - 8 - file.readUInt32LE(file.length - 8);
  const places = [...file.keys()].filter((at) => at >= footer && file[at] === 0x16 && file[at + 1] === 0x0c);
  file[places.at(nth) + 1] = count * 2;
  return file;
}

test.each([0, 4, 9])('a footer that says %d rows does not overrule row groups of 6', async (count) => {
  const run = new Run(newFile('in.parquet', withCount(0, count)), { maxRowsPerBatch: 5 });
  const rows = await run.batch();
  await run.stop();
  expect([...rows, ...(await run.drain())].map(({ n }) => n)).toEqual([1, 2, 3, 4, 5, 6]);
  expect(run.warnings.some((text) => text.includes('its footer says 9'))).toBe(count === 9);
});

test('a row group that disagrees with its columns is refused', async () => {
  await expect(rowsOf('in.parquet', withCount(-1, 4))).rejects.toThrow('has 4 rows, but one of its columns has 6');
});

const oneColumn = (element, data) =>
  parquet([{ name: 'v', data }], {
    schema: [
      { name: 'root', num_children: 1 },
      { name: 'v', repetition_type: 'REQUIRED', ...element },
    ],
    statistics: false,
  });

/** The writer has no INT96, so 12 bytes are written, and their type is changed in the schema and the column. */
function int96(julianDay, nanoseconds) {
  const bytes = Buffer.alloc(12);
  bytes.writeBigInt64LE(nanoseconds);
  bytes.writeInt32LE(julianDay, 8);
  const file = oneColumn({ type: 'FIXED_LEN_BYTE_ARRAY', type_length: 12 }, [new Uint8Array(bytes)]);
  const footer = file.length - 8 - file.readUInt32LE(file.length - 8);
  for (const before of ['150e1518', '1c150e']) file[file.indexOf(0x0e, file.indexOf(before, footer, 'hex'))] = 0x06;
  return file;
}

test('an INT96 time is read, also where nanoseconds from 1970 would overflow', async () => {
  expect(await rowsOf('in.parquet', int96(5_373_484, 3_600_000_000_000n))).toEqual([
    { v: new Date('9999-12-31T01:00Z') },
  ]);
});

test.each([
  ['an INT96 that overflowed in its writer', () => int96(-105_862_232, -32_509_551_616_000n)],
  ['an INT96 in the year 290,000', () => int96(107_641_749, 0n)],
  ['milliseconds', () => oneColumn({ type: 'INT64', converted_type: 'TIMESTAMP_MILLIS' }, [2n ** 63n - 1n])],
  ['microseconds', () => oneColumn({ type: 'INT64', converted_type: 'TIMESTAMP_MICROS' }, [-(2n ** 63n)])],
  ['days', () => oneColumn({ type: 'INT32', converted_type: 'DATE' }, [2 ** 31 - 1])],
])('a time that no Date holds is refused: %s', async (_, file) => {
  await expect(rowsOf('in.parquet', file())).rejects.toThrow(/row 1: in column 'v', .* outside the range of dates/);
});

test('unsigned integers keep their top bit', async () => {
  const file = oneColumn({ type: 'INT64', converted_type: 'UINT_64' }, [1n, 2n ** 64n - 1n]);
  expect(await rowsOf('in.parquet', file)).toEqual([{ v: 1n }, { v: 2n ** 64n - 1n }]);
});

test('a decimal is not rounded in silence', async () => {
  const file = newFile('in.parquet', ARROW);
  expect((await readFile(file)).warnings).toEqual([expect.stringMatching(/'exact' .* is rounded/)]);
  for (const exact of ['string', 'number']) expect((await readFile(file, { columns: { exact } })).warnings).toEqual([]);
});
