import { gzipSync } from 'node:zlib';
import { newFile, readFile, rowsOf } from './scratch';

const CLEAN =
  'id,city,event_time,amount\n007,Zürich,2024-02-01T10:15:00Z,1234.5\n012,Köln €,2024-03-14T23:05:30Z,-0.25\n';
const ROWS = [
  { id: '007', city: 'Zürich', event_time: '2024-02-01T10:15:00Z', amount: 1234.5 },
  { id: '012', city: 'Köln €', event_time: '2024-03-14T23:05:30Z', amount: -0.25 },
];
const utf16 = (text) => Buffer.from(text, 'utf16le');
const cp1252 = (text) => Buffer.from(text.replace('€', '\x80'), 'latin1');
const semicolons = CLEAN.replaceAll(',', ';');
const withHeader = (header) => CLEAN.replace(/.*/, header);

describe('a table gives the same rows when it is saved', () => {
  test.each(
    Object.entries({
      clean: CLEAN,
      'with a byte-order mark': `\ufeff${CLEAN}`,
      'as UTF-16': utf16(`\ufeff${CLEAN}`),
      'as big-endian UTF-16': utf16(`\ufeff${CLEAN}`).swap16(),
      'as UTF-16 with no mark': utf16(CLEAN),
      "as Excel's Unicode text": utf16(`\ufeff${CLEAN.replaceAll(',', '\t').replaceAll('\n', '\r\n')}`),
      'as Windows-1252': cp1252(CLEAN),
      'with gzip': gzipSync(CLEAN),
      'with gzip, in two members': Buffer.concat([gzipSync(CLEAN.slice(0, 40)), gzipSync(CLEAN.slice(40))]),
      'with CRLF': CLEAN.replaceAll('\n', '\r\n'),
      'with CR': CLEAN.replaceAll('\n', '\r'),
      'with mixed line ends': CLEAN.replace('\n', '\r\n'),
      'with no last line end': CLEAN.trimEnd(),
      'with empty rows': `\n${CLEAN.replaceAll('\n', '\n\n  \n,,,\n')}`,
      'with semicolons': semicolons,
      'with bars': CLEAN.replaceAll(',', '|'),
      'with decimal commas': semicolons.replaceAll('.', ','),
      'with thousands points': semicolons.replaceAll('.', ',').replace('1234', '1.234'),
      'with thousands commas': CLEAN.replace('1234.5', '"1,234.5"'),
      'with a typographic minus': CLEAN.replace('-0.25', '−0.25'),
      'with a separator line': `sep=;\n${semicolons}`,
      'with every field quoted': CLEAN.replace(/[^,\n]+/g, '"$&"'),
      'with spaces around quoted fields': CLEAN.replace(/[^,\n]+/g, ' "$&" '),
      'with spaces after separators': CLEAN.replaceAll(',', ', '),
      'with a separator after each row': CLEAN.replaceAll('\n', ',\n'),
      'as two files joined': CLEAN.replace('\n012', `\n\ufeff${CLEAN.split('\n')[0]}\n012`),
      'below a title': `Sales report\n${CLEAN}`,
      'below a padded title': `Sales report,,,\n,,,\n${CLEAN}`,
      'below a title with a comma': `Sales, March\n\n${semicolons.replaceAll('.', ',')}`,
      'below a title with quotes': `"Sales" for March\n${CLEAN}`,
      'below export details': `Exported,2024-04-01\nRows,2\n\n${CLEAN}`,
      'below comments': `# made by a script, twice a day\n${CLEAN}`,
      'with a header in capitals': withHeader('ID,CITY,EVENT_TIME,AMOUNT'),
      'with a header in words': withHeader('Id , City,Event Time,Amount '),
    }),
  )('%s', async (_, content) => {
    expect(await rowsOf('sales.csv', content)).toEqual(ROWS);
  });

  test.each(['sales.TSV', 'sales.txt', 'sales'])('under the name %s', async (name) => {
    expect(await rowsOf(name, CLEAN.replaceAll(',', '\t'))).toEqual(ROWS);
  });
});

test.each([
  ['a short row', 'a,b\n1,2\n3\n4,5\n', /'.*in\.csv', line 3: the row \[ '3' \] has 1 fields, but the header has 2/],
  ['a long row', 'a,b\nx,y,z\nu,v,w\n', /line 2: .* has 3 fields, but the header has 2/],
  ['one column whose values have commas', 'name\nSmith, J\nDoe, A\n', /line 2: .* has 2 fields/],
  ['a quote that is never closed', 'a,b\n1,2\n3,"x\n5,6\n', /line 3: the file ends without a closing quote/],
  ['a quote escaped by a backslash', 'a,b\n1,"say \\"hi\\" now"\n', /line 2: a quoted field goes on after/],
  ['a repeated name', 'Title\n\na,b,a\n1,2,3\n', /line 3: two columns are named 'a'/],
  ['a header of two rows', 'Who,,What,\na,b,c,d\n1,2,3,4\n', /line 1: column 2 of the header has no name.*header: 2/],
  ['no header', 'x,1\ny,2\n', /line 1: the header holds the number '1'.*header: \[/],
  ['a row of units', 'a,b\n,kg\nx,1\ny,2\nz,3\n', /line 2: in column 'b', 'kg' is not of the type 'number'/],
  ['a total with no gap', 'a,b\nx,1\nTotal,1\n', /line 3: .* looks like a total/],
  ['a total', 'a,b,c\nx,u,1\nTotal,,1\n', /line 3: .* looks like a total.*totalRows/],
  [
    'a Cyrillic code page',
    Buffer.from('a\n\xcc\xee\xf1\xea\xe2\xe0\n', 'latin1'),
    /line 2: .*not valid UTF-8.*encoding/,
  ],
  ['a Polish code page', Buffer.from('a\n\xa3\xf3d\x9f\n', 'latin1'), /line 2: .*not valid UTF-8/],
  ['a stray byte in UTF-8', Buffer.concat([Buffer.from('a\nü'), cp1252(' é\n')]), /line 2: .*not valid UTF-8/],
  ['half a character of UTF-16', utf16('\ufeffa\nx\ud83d\n'), /line 2: .*not valid UTF-16/],
  ['a workbook', Buffer.from('504b03041400', 'hex'), /in\.csv': the file is a zip archive or an Excel workbook/],
  ['cut gzip', gzipSync(CLEAN).subarray(0, -12), /ends without the rest of its gzip data/],
  ['damaged gzip', gzipSync(CLEAN).fill(0xff, 30, 50), /in\.csv'.*the gzip data is damaged/],
])('refuses %s', async (_, content, message) => {
  await expect(rowsOf('in.csv', content)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringMatching(message),
  });
});

test.each([
  [{ encoding: 'windows-1251' }, Buffer.from('a\n\xcc\xee\xf1\xea\xe2\xe0\n', 'latin1'), [{ a: 'Москва' }]],
  [
    { header: ['k', 'V'] },
    'x,1\ny,2\n',
    [
      { k: 'x', V: 1 },
      { k: 'y', V: 2 },
    ],
  ],
  [{ header: 2 }, 'Who,,What\na,2023,2024\nx,1,2\n', [{ a: 'x', 2023: 1, 2024: 2 }]],
  [{ delimiter: ':' }, 'a:b\nx,y:z\n', [{ a: 'x,y', b: 'z' }]],
  [{ totalRows: 'skip' }, 'a,b,c\n1,u,1\nTotal,,1\n', [{ a: 1, b: 'u', c: 1 }]],
  [{ totalRows: 'skip' }, 'a,b\n1,2\nTotal,2\n', [{ a: 1, b: 2 }]],
  [{ totalRows: 'keep' }, 'a,b,c\nTotal,,1\n', [{ a: 'Total', b: null, c: 1 }]],
  [{ select: ['B'] }, 'a,b,c\n1,2,3\n', [{ B: 2 }]],
  [{ columns: { eventTime: 'integer' } }, 'x,y\nEVENT TIME,b\n1,2\n', [{ eventTime: 1, b: 2 }]],
  [{ inferTypes: false }, 'A,b,c\n1.50,," x "\n', [{ A: '1.50', b: '', c: ' x ' }]],
])('the options %j settle a file', async (options, content, rows) => {
  expect(await rowsOf('in.csv', content, options)).toEqual(rows);
});

test('a declared column must be in the header', async () => {
  await expect(rowsOf('in.csv', 'a,b\n1,2\n', { columns: { c: 'string' } })).rejects.toThrow(
    "line 1: there is no column 'c' among 'a', 'b'",
  );
});

test('a guessed code page and a renamed column are told once', async () => {
  const { warnings } = await readFile(newFile('in.csv', cp1252('City\nKöln\nZürich\n')));
  expect(warnings).toEqual([
    expect.stringContaining('is read as Windows-1252'),
    expect.stringContaining("'City' is named 'city'"),
  ]);
});

test('quoted fields keep their text, and rows know the line that they start on', async () => {
  const { rows, lines } = await readFile(newFile('in.csv', 'a,b\r\n"x\r\ny"," u,v "\r\n\r\n"say ""hi""",5" disk\r\n'));
  expect(rows).toEqual([
    { a: 'x\r\ny', b: ' u,v ' },
    { a: 'say "hi"', b: '5" disk' },
  ]);
  expect(lines).toEqual([2, 5]);
});

test('names that differ only in case, or are written in camel case, stay as they are', async () => {
  expect(await rowsOf('in.csv', ',Name,name,UserID\n0,a,b,c\n')).toEqual([
    { _c0: 0, Name: 'a', name: 'b', UserID: 'c' },
  ]);
});

test('__proto__ and constructor are just names', async () => {
  const [row] = await rowsOf('in.csv', '__proto__,constructor\n"{""a"":1}",y\n', {
    columns: { ['__proto__']: 'json' },
  });
  expect(Object.entries(row)).toEqual([
    ['__proto__', { a: 1 }],
    ['constructor', 'y'],
  ]);
  expect(Object.getPrototypeOf(row)).toBe(Object.prototype);
});

test.each(['', '\n\n', '\ufeff', 'a,b\n', 'a,b'])('%j has no rows', async (content) => {
  expect(await rowsOf('in.csv', content)).toEqual([]);
});

test('rows and lines are right across blocks, whatever a block ends in', async () => {
  const texts = Array.from({ length: 30_000 }, (_, i) => `é"${'😀'.repeat(i % 5)}\r\n${i}`);
  const text = `n,text\r\n${texts.map((one, i) => `${i},"${one.replace('"', '""')}"\r\n`).join('')}`;
  for (const content of [text, gzipSync(utf16(`\ufeff${text}`))]) {
    const { rows, lines } = await readFile(newFile('in.csv', content));
    expect(rows.map((row) => row.text).join()).toBe(texts.join());
    expect(lines.join()).toBe(texts.map((_, i) => 2 + 2 * i).join());
  }
});
