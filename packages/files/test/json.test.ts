import { gzipSync } from 'node:zlib';
import { readRows } from '@statekeep/files';
import { newFile, readFile, rowsOf } from './scratch';

const ROWS = [
  { id: '007', city: 'Zürich ]}', amount: 1234.5, tags: ['a', { b: '\\"' }] },
  { id: '012', city: '', amount: null, tags: [] },
];
const LINES = ROWS.map((row) => `${JSON.stringify(row)}\n`).join('');
const ARRAY = JSON.stringify(ROWS, null, 2);

describe.each([
  ['JSON Lines', LINES],
  ['an array', ARRAY],
  ['an array on one line', JSON.stringify(ROWS)],
])('%s', (_, text) => {
  test.each(
    Object.entries({
      clean: text,
      'with a byte-order mark': `\ufeff${text}`,
      'as UTF-16': Buffer.from(`\ufeff${text}`, 'utf16le'),
      'as Windows-1252': Buffer.from(text, 'latin1'),
      'with CRLF and blank lines': `\r\n${text.replaceAll('\n', '\r\n \r\n')}`,
      'with no last line end': text.trimEnd(),
      'with gzip': gzipSync(text),
    }),
  )('%s', async (_, content) => {
    for (const name of ['in.json', 'in.jsonl.gz', 'in']) expect(await rowsOf(name, content)).toEqual(ROWS);
  });
});

test('rows know their lines and their format', async () => {
  expect((await readFile(newFile('in.json', '\n[\n{"a":\n1},\r\n\r\n {"a":2},{"a":3},\n]'))).lines).toEqual([3, 6, 6]);
  const blocks = [];
  for await (const block of readRows(newFile('in', '\n{"a":1}\r\n\n{"a":2}'))) blocks.push(block);
  expect(blocks).toEqual([{ rows: [{ a: 1 }, { a: 2 }], lines: [2, 4], format: 'json' }]);
});

test.each([
  ['a broken line', '{"a":1}\n{"a":\n{"a":3}\n', /line 2: .* is not valid JSON/],
  ['a broken last line', '{"a":1}\n{"a":x}', /line 2: .* is not valid JSON/],
  ['a cut last line', '{"a":1}\n{"a":2', /line 2: the file ends without the end of this line/],
  ['a cut array', '[{"a":1},\n{"a":2', /line 2: the file ends without the closing bracket/],
  ['a missing comma', '[{"a":1}\n{"a":2}]', /line 2: found "{" in place of the next comma/],
  ['a second array', '[{"a":1}]\n[{"a":2}]', /line 2: found "\[" after the end of the array/],
  ['an array of numbers', '[1]', /line 1: found "1" in place of the next object/],
  ['a line that is no object', '{"a":1}\n5\n', /line 2: 5 is not an object/],
  ['a document around the rows', '{\n"rows": []\n}\n', /line 1: .* one object a line, or one array of objects/],
  ['text among numbers', '{"a":1}\n{"a":"007"}\n', /line 2: in column 'a', '007' is not of the type 'number'/],
  ['a number among text', '{"a":"x"}\n{"a":1.10}\n', /line 2: in column 'a', 1.1 is not of the type 'string'/],
])('refuses %s', async (_, content, message) => {
  await expect(rowsOf('in.json', content)).rejects.toThrow(message);
});

test('large integers are not rounded, and make their whole column bigint', async () => {
  const text =
    '{"id":1,"in":[-9007199254740993,0.1234567890123456789],"s":":9007199254740993"}\n{"id": 9007199254740993}\n';
  expect(await rowsOf('in.jsonl', text)).toEqual([
    { id: 1n, in: [-9007199254740993n, 0.12345678901234568], s: ':9007199254740993' },
    { id: 9007199254740993n },
  ]);
  expect(await rowsOf('in.jsonl', text, { columns: { id: 'string' }, select: ['id'] })).toEqual([
    { id: '1' },
    { id: '9007199254740993' },
  ]);
  await expect(rowsOf('in.jsonl', text, { columns: { id: 'number' } })).rejects.toThrow(
    /line 2: .* too large .* 'bigint'/,
  );
});

test.each([{ inferTypes: false }, { columns: { a: 'json' } }])('with %j a column holds any value', async (options) => {
  expect(await rowsOf('in.jsonl', '{"a":1}\n{"a":"1"}\n{"a":[1]}\n', options)).toEqual([
    { a: 1 },
    { a: '1' },
    { a: [1] },
  ]);
});

test('a declared key matches in any spelling, and is null where it is missing', async () => {
  const file = newFile('in.jsonl', '{"USER_ID":"1","_id":2}\n{"userId":3,"user_id":4}\n{}\n');
  const { rows, warnings } = await readFile(file, { columns: { userId: 'integer', id: 'string' } });
  expect(rows).toEqual([
    { userId: 1, _id: 2, id: null },
    { userId: 3, user_id: 4, id: null },
    { userId: null, id: null },
  ]);
  expect(warnings).toEqual([expect.stringContaining("has [ 'id' ]")]);
});

test('__proto__ is just a key, beside a large integer too', async () => {
  const [row] = await rowsOf('in.jsonl', '{"__proto__":{"a":1},"n":9007199254740993}\n');
  expect(Object.entries(row)).toEqual([
    ['__proto__', { a: 1 }],
    ['n', 9007199254740993n],
  ]);
  expect(row.a).toBeUndefined();
});
