import { PassThrough } from 'node:stream';
import { parseJson } from '@statekeep/files';
import fc from 'fast-check';
import { anyValue } from '../../core/test/arbitraries';
import { Terminal } from '../src/cli/terminal';
import { fromCell, toCell } from '../src/text/cell';
import { fromJson, toJsonText } from '../src/text/json';
import { tableLines } from '../src/text/table';
import { checkpointOf, storing, textOf } from './rig';

describe('the JSON form', () => {
  test.each([
    [{ a: [1, 'x', null, true], $ref: 1.5 }, '{"a":[1,"x",null,true],"$ref":1.5}'],
    [5n, '{"$bigint":"5"}'],
    [new Date(0), '{"$date":"1970-01-01T00:00:00.000Z"}'],
    [Uint8Array.of(1, 255), '{"$bytes":"Af8="}'],
    [[NaN, -Infinity, -0, 2 ** 53], '[{"$number":"NaN"},{"$number":"-Infinity"},-0.0,9.007199254740992e+15]'],
    [new Map([[1, new Set([undefined])]]), '{"$map":[[1,{"$set":[{"$undefined":true}]}]]}'],
    [{ $date: 'soon' }, '{"$object":{"$date":"soon"}}'],
    [{ $object: { $bigint: 1n } }, '{"$object":{"$object":{"$object":{"$bigint":{"$bigint":"1"}}}}}'],
    ['\x1b\x7f\x9b\u202e\ud800é', '"\\u001b\\u007f\\u009b\\u202e\\ud800é"'],
  ])('of %p is %s', (value, text) => {
    expect(toJsonText(value)).toBe(text);
    expect(fromJson(parseJson(text, ''))).toEqual(value);
  });

  test.each([
    { $bigint: 5 },
    { $date: '2023-02-30T00:00:00Z' },
    { $date: 5 },
    { $bytes: '*' },
    { $map: [1] },
    {
      $map: [
        [1, 2],
        [1, 3],
      ],
    },
  ])('refuses %j', (json) => expect(() => fromJson(json)).toThrow(/must hold|2023-02-30/));

  test.each(['2024-01-31T17:30:00+05:30', '2024-01-31 12:00:00'])('takes the time %s', ($date) => {
    expect(fromJson({ $date })).toEqual(new Date('2024-01-31T12:00:00Z'));
  });
});

describe('a cell', () => {
  test('gives back any value, and holds no control character and no formula', () => {
    const lookalike = fc.string({ unit: fc.constantFrom(...'=+-@"[{ \t01.e'), maxLength: 4 });
    fc.assert(
      fc.property(fc.oneof(anyValue, lookalike, fc.json(), fc.constantFrom('TRUE', '1,5')), (value) => {
        const cell = toCell(value);
        expect(toJsonText(fromCell(cell))).toBe(toJsonText(value));
        expect(cell).not.toMatch(/\p{Cc}|^[\s=+@]|^$/u);
        if (cell.startsWith('-')) expect(typeof value).toBe('number');
      }),
      { seed: 1, numRuns: 2000 },
    );
  });

  test('stays text in CSV and in a table', async () => {
    const pairs = Object.entries({ '007': -5, '12': 'a;=1', '=SUM(A1)': '@x', 'a\nb': '\x1b[2J' });
    const checkpoint = await checkpointOf(storing(pairs), { partitions: 1 });
    expect((await textOf(checkpoint, 'csv')).split('\n')).toEqual([
      'partition,key,value,touchedAt,expirySecs',
      '0,007,-5,,',
      '0,"""12""","a;=1",,',
      '0,"""=SUM(A1)""","""@x""",,',
      '0,"""a\\nb""","""\\u001b[2J""",,',
      '',
    ]);
    expect((await textOf(checkpoint, 'table')).split('\n')).toEqual([
      'partition  key         value',
      '        0  007         -5',
      '        0  "12"        a;=1',
      '        0  "=SUM(A1)"  "@x"',
      '        0  "a\\nb"      "\\u001b[2J"',
      '',
    ]);
  });
});

test('a table lines up wide characters', () => {
  const rows = [
    ['東京', '5'],
    ['Rome', '12'],
  ];
  expect(tableLines(['city', 'n'], rows)).toEqual(['city   n', '東京   5', 'Rome  12']);
});

test.each([
  [true, `\r\x1b[KCopying ${'█'.repeat(6)}${'░'.repeat(18)} 1,000 of 4,000\r\x1b[Kdone\n`],
  [false, 'done\n'],
])('the progress bar is drawn only on a terminal (%p)', (isTTY, expected) => {
  jest.replaceProperty(process, 'env', { TERM: 'xterm' });
  const errors = Object.assign(new PassThrough({ encoding: 'utf8' }), { isTTY });
  const terminal = new Terminal(new PassThrough(), errors);
  terminal.progress({ stage: 'Copying', done: 1000, total: 4000 });
  terminal.note('done');
  expect(errors.read()).toBe(expected);
});
