import { rowsOf, newFile, newFolder, Run } from './scratch';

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

test('007 after numbers is refused, until the column is declared', async () => {
  const run = new Run(newFolder({ '1.csv': 'id\n12\n', '2.csv': 'id\n007\n' }), { maxRowsPerBatch: 1 });
  expect(await run.batch()).toEqual([{ id: 12 }]);
  await expect(run.batch()).rejects.toThrow(/2\.csv', line 2: in column 'id', '007' is not of the type 'number'/);
  await run.stop();
  run.options = { columns: { id: 'string' } };
  expect(await run.drain()).toEqual([{ id: '007' }]);
});
