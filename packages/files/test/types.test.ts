import { readFile, rowsOf, newFile, newFolder, Run } from './scratch';

/** One column, beside another that keeps empty cells from being empty rows. */
async function column(cells, options = {}, delimiter = ',') {
  const lines = [['k', 'v'], ...cells.map((cell) => ['x', cell])].map((row) =>
    row.map((cell) => `"${cell}"`).join(delimiter),
  );
  return (await rowsOf('in.csv', lines.join('\n'), options)).map(({ v }) => v);
}

test.each([
  [
    ['1', '-2.5', '1e3', '', 'n/a', 'NULL'],
    [1, -2.5, 1000, null, null, null],
  ],
  [
    ['TRUE', 'false', ''],
    [true, false, null],
  ],
  [
    ['', '', '3'],
    [null, null, 3],
  ],
])('%j is inferred as %j', async (cells, values) => {
  expect(await column(cells)).toEqual(values);
});

test.each([
  [['7', '007']],
  [['12000', '12E3']],
  [['1', '2', 'A3']],
  [['1', '9007199254740993']],
  [['+4930123456']],
  [['192.168.100.200']],
  [['NA', 'US']],
  [['yes', 'no']],
  [['10115', '75001', 'SW1A 1AA']],
  [['3', 'call me']],
  [['call me', '1', '2', '3']],
  [['1.2', '1.3', '1.3.1']],
  [['5', '6', '7+']],
  [['2024-01-31']],
])('%j stays text', async (cells) => {
  expect(await column(cells)).toEqual(cells);
});

test.each([
  ['string', ['007', '1.50', 'null'], ['007', '1.50', 'null']],
  [
    'number',
    ['007', '+1.5', '.5', '1,5', "1'234.5", '1\xa0234,5', '1,234,567', '-Inf', ' 2 '],
    [7, 1.5, 0.5, 1.5, 1234.5, 1234.5, 1234567, -Infinity, 2],
  ],
  ['integer', ['12', '12.0', '1.2e1', 'NaN'], [12, 12, 12, null]],
  ['bigint', ['-9007199254740993', '1,234,567', '5.0'], [-9007199254740993n, 1234567n, 5n]],
  ['boolean', ['Yes', 'n', '1', '0', 'T', 'off'], [true, false, true, false, true, false]],
  ['timestamp', ['2024-01-31', '1706659200', ''], [new Date('2024-01-31Z'), new Date('2024-01-31Z'), null]],
  ['json', ['[1]', '9007199254740993'], [[1], 9007199254740993n]],
])('a declared %s takes the usual spellings', async (type, cells, values) => {
  expect(await column(cells, { columns: { v: type } })).toEqual(values);
});

test.each([
  ['number', '12 kg'],
  ['number', '0x10'],
  ['number', '1,23,4'],
  ['number', '1e999'],
  ['number', '9007199254740993'],
  ['integer', '1.5'],
  ['bigint', '1.23457E+15'],
  ['boolean', '2'],
  ['timestamp', '45323'],
  ['json', '{'],
])('a declared %s refuses %s', async (type, cell) => {
  const { message } = await column([cell], { columns: { v: type } }).catch((error) => error);
  expect(message).toMatch(/in\.csv', line 2: in column 'v', /);
  expect(message).toContain(cell);
});

describe('a mark before three digits', () => {
  test.each([
    [',', ['1.234'], {}, [1.234]],
    [';', ['1.234', '0.5'], {}, [1.234, 0.5]],
    [';', ['1,234', '0,5'], {}, [1.234, 0.5]],
    [';', ['1.234', '1,234'], { decimal: ',' }, [1234, 1.234]],
    [',', ['1.234', '1,234'], { decimal: '.' }, [1.234, 1234]],
  ])('between %j in %j with %j is settled', async (delimiter, cells, options, values) => {
    expect(await column(cells, options, delimiter)).toEqual(values);
  });

  test.each([
    [';', ['1.234']],
    [';', ['1,234']],
    [';', ['1.234', '0,5']],
    [',', ['1,234']],
    [',', ['1.234', '1.234,5']],
  ])('between %j in %j is refused', async (delimiter, cells) => {
    await expect(column(cells, {}, delimiter)).rejects.toThrow(/line 2: .* could be .* Set decimal/);
  });
});

test('a spoiled cell or a possible list does not quietly change what a column is', async () => {
  await expect(column(['1', '#DIV/0!', '3'])).rejects.toThrow(/line 3: .*'#DIV\/0!' .* columns: \{ 'v': 'string' \}/);
  await expect(column(['1,2', '3'])).rejects.toThrow(/line 2: .* a number or a list/);
});

test('the size of a batch has no say in a type', async () => {
  const run = new Run(newFile('in.csv', 'id\n1\n2\n007\n'), { maxRowsPerBatch: 1 });
  expect(await run.drain()).toEqual([{ id: '1' }, { id: '2' }, { id: '007' }]);
});

test.each([
  ['007', '12', ['007', '12']],
  ['', '12', [null, 12]],
])('after %j in one file, %j in the next keeps the type and name, through a restart', async (first, second, ids) => {
  const run = new Run(newFolder({ '1.csv': `userId,b\n${first},x\n`, '2.csv': `USER ID,b\n${second},x\n` }), {
    maxRowsPerBatch: 1,
  });
  const rows = await run.batch();
  run.merge();
  await run.stop();
  expect([...rows, ...(await run.drain())].map(({ userId }) => userId)).toEqual(ids);
});

const warningsOf = async (name, content, options = {}) => (await readFile(newFile(name, content), options)).warnings;

test('a column that has mostly numbers is not taken for text in silence', async () => {
  expect(await warningsOf('in.csv', 'v\n1\n2\n3 kg\n')).toEqual([expect.stringMatching(/'v' is read as text.*'3 kg'/)]);
  expect(await warningsOf('in.csv', 'v\n1\nx\ny\n')).toEqual([]);
});

describe.each([
  [10115, 'SW1A 1AA'],
  [10115, '01067'],
  [3, 'call me'],
  [12000, '12E3'],
  [1, '9007199254740993'],
  [true, 'maybe'],
])('after %j, a later file with %j', (usual, odd) => {
  test.each([1, 2, 10])('keeps both, and its keys, in batches of %d', async (maxRowsPerBatch) => {
    const run = new Run(newFolder({ '1.csv': `v\n${usual}\n`, '2.csv': `v\n${odd}\n${usual}\n` }), { maxRowsPerBatch });
    const all = [];
    for (let rows = await run.batch(); rows; rows = await run.batch()) {
      expect(await run.replay()).toEqual(rows);
      all.push(...rows.map(({ v }) => v));
    }
    expect(all).toEqual([usual, odd, usual]);
    expect(run.warnings).toContainEqual(expect.stringContaining(`values like '${odd}' do not fit`));
  });
});

test('where a restart takes a file up has no say in a type', async () => {
  // The column has its first value at the end of the first block, and an odd one early in the second.
  const cells = Array.from({ length: 300 }, (_, i) => ({ 250: '7', 280: 'x' })[i] ?? '');
  const file = newFile('in.csv', `pad,v\n${cells.map((cell) => `${'p'.repeat(1000)},${cell}\n`).join('')}`);
  for (const maxRowsPerBatch of [100, 1000]) {
    const run = new Run(file, { maxRowsPerBatch });
    const rows = await run.batch();
    await run.stop();
    expect([...rows, ...(await run.drain())].flatMap(({ v }) => v ?? [])).toEqual([7, 'x']);
  }
});

test.each([
  ['in.csv', 'v\n1.2\n1.10\n1.1\n', "'1.10' is the same with or without zeros"],
  ['in.csv', 'v\n1.0\n1\n', "'1' is the same with or without zeros"],
  ['in.csv', 'k;v\nx;1,10\nx;1,1\n', "'1,1' is the same with or without zeros"],
  ['in.csv', 'v\n100000\n1e5\n', 'read as powers of ten'],
  ['in.csv', 'v\n1.5e-400\n', 'is rounded'],
  ['in.csv', 'v\n9007199254740993.0\n', 'is rounded'],
  ['in.csv', 'v\n20240131.123456789012\n', 'is rounded'],
  ['in.jsonl', '{"v":9007199254740993.0}\n', 'are rounded'],
  ['in.jsonl', '{"v":[12345678901.123456789]}\n', 'are rounded'],
  ['in.jsonl', '{"v":1e400}\n', 'are rounded'],
])('what numbers lose of %s %j is told', async (name, content, warning) => {
  expect(await warningsOf(name, content)).toEqual([expect.stringContaining(warning)]);
});

test.each([
  ['in.csv', 'v\n1.10\n2.00\n3.25\n', {}],
  ['in.csv', 'v\n1.0\n2.25\n0.30000000000000004\n0.10000000000000001\n1.5e-7\n-Infinity\n', {}],
  ['in.csv', 'v\n10\n2.5\n', {}],
  ['in.csv', 'v\n1.10\n1.1\n1e5\n', { columns: { v: 'number' } }],
  ['in.jsonl', '{"v":0.00012345678901234567,"s":":1e400","w":1e300}\n', {}],
])('nothing is said of %s %j with %j', async (name, content, options) => {
  expect(await warningsOf(name, content, options)).toEqual([]);
});

test('1.1 is told from the 1.10 of an earlier start', async () => {
  const run = new Run(newFolder({ '1.csv': 'v\n1.10\n', '2.csv': 'v\n1.1\n' }), { maxRowsPerBatch: 1 });
  await run.batch();
  run.merge();
  await run.stop();
  expect(run.warnings).toEqual([]);
  await run.drain();
  expect(run.warnings).toEqual([expect.stringContaining('with or without zeros')]);
});
