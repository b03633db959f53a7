import fc from 'fast-check';
import { ByteSink } from '../src/bytes/byte-sink';
import { formatSchemaFile, parseSchemaFile } from '../src/operators/schema-file';
import { formatDdl, parseDdl } from '../src/rows/ddl';
import { compileHasher } from '../src/rows/row-hasher';
import { compileReader, Misfit } from '../src/rows/row-reader';
import { compileWriter } from '../src/rows/row-writer';
import { field, struct } from '../src/rows/schema';
import { schemaAndRow } from './arbitrary-rows';

function encode(ddl, row) {
  const sink = new ByteSink();
  compileWriter(parseDdl(ddl))(sink, row);
  return sink.view();
}

const decode = (ddl, bytes) => compileReader(parseDdl(ddl))(bytes, 0, bytes.length);
const stored = (type, value) => decode(`x ${type}`, encode(`x ${type}`, { x: value })).x;
const hash = (ddl, row) => compileHasher(parseDdl(ddl), [...parseDdl(ddl).fields.keys()])(encode(ddl, row), 0);

describe('rows', () => {
  test('of any schema come back as they were, through JSON', () => {
    const property = fc.property(schemaAndRow, ({ ddl, row }) => {
      expect(JSON.stringify(decode(ddl, encode(ddl, row)))).toBe(JSON.stringify(row));
      expect(`STRUCT<${formatDdl(parseDdl(ddl))}>`.replaceAll(':', '')).toBe(ddl.replaceAll(':', ''));
    });
    fc.assert(property, { seed: 1, numRuns: 400 });
  });

  test('with any bytes changed or cut off are read or refused, and never reach past their end', () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 8, 16, 127, 255)), { maxLength: 3 });
    const property = fc.property(schemaAndRow, edits, fc.nat(2), ({ ddl, row }, changes, cut) => {
      const whole = encode(ddl, row);
      const bytes = whole.subarray(0, Math.max(whole.length - cut * 8, 0));
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      try {
        decode(ddl, bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(Misfit);
      }
    });
    fc.assert(property, { seed: 2, numRuns: 1000 });
  });

  test('number the fields that share a name, and keep any name as data', () => {
    const ddl = 'sum INT, sum INT, sum_2 INT, __proto__ INT, `a``b"); //` INT';
    const json = '{"sum":1,"sum_3":2,"sum_2":3,"__proto__":4,"a`b\\"); //":5}';
    expect(JSON.stringify(decode(ddl, encode(ddl, JSON.parse(json))))).toBe(json);
  });

  test.each([
    ['INT', '-7', -7],
    ['BIGINT', 7, '7'],
    ['BIGINT', 2n ** 62n, '4611686018427387904'],
    ['BOOLEAN', 'true', true],
    ['FLOAT', '1e-1', 0.1],
    ['DOUBLE', -0, '-0'],
    ['DECIMAL(6,2)', 1.5, '1.50'],
    ['DECIMAL(6,2)', '-0.0100', '-0.01'],
    ['DATE', '1969-12-31', -1],
    ['TIMESTAMP', '1970-01-01T01:00:00.000001+01:00', '1'],
    ['TIMESTAMP', new Date(-1), '-1000'],
    ['BINARY', Uint8Array.of(1, 255), '01ff'],
  ])('take for %s the value %p', (type, value, expected) => expect(stored(type, value)).toBe(expected));

  test.each([
    ['TINYINT', 128],
    ['INT', 1.5],
    ['INT', ''],
    ['INT NOT NULL', null],
    ['INT', undefined],
    ['BIGINT', 2 ** 53],
    ['BIGINT', '9223372036854775808'],
    ['BOOLEAN', 1],
    ['FLOAT', 1e39],
    ['DOUBLE', '1,5'],
    ['DOUBLE', '1e999'],
    ['DECIMAL(4,2)', '100'],
    ['DECIMAL(4,2)', '1.001'],
    ['DECIMAL(30,20)', 0.1 + 0.2],
    ['DATE', '2023-02-30'],
    ['TIMESTAMP', '2024-01-31 12:00:00'],
    ['STRING', 7],
    ['STRING', '\ud800'],
    ['BINARY', 'abc'],
    ['MAP<INT, INT>', [[null, 1]]],
    [
      'MAP<INT, INT>',
      [
        [1, 1],
        [1, 2],
      ],
    ],
    ['STRUCT<a: INT>', { a: 1, b: 2 }],
    ['VOID', 0],
  ])('refuse for %s the value %p', (type, value) => {
    expect(() => stored(type, value)).toThrow(expect.objectContaining({ path: '.x' }));
  });

  test('name the place of a bad value', () => {
    expect(() => stored('ARRAY<STRUCT<a: INT>>', [{ a: 1 }, { a: 'b' }])).toThrow(
      expect.objectContaining({ path: '.x[1].a', message: "must be an integer of 32 bits, not 'b'" }),
    );
  });
});

describe('the hash', () => {
  test("matches the example in Spark's documentation", () => {
    expect(hash('a STRING, b ARRAY<INT>, c INT', { a: 'Spark', b: [123], c: 2 })).toBe(-1321691492);
  });

  test('skips nulls, and knows no sign of zero', () => {
    expect(hash('a INT', { a: null })).toBe(42);
    expect(hash('a DOUBLE, b FLOAT', { a: '-0', b: '-0' })).toBe(hash('a BIGINT, b INT', { a: 0, b: 0 }));
  });
});

describe('DDL', () => {
  test.each([
    ['', ''],
    ['struct<a:int,b:array<long>>', 'a INT, b ARRAY<BIGINT>'],
    ["struct Integer not null comment 'a, b', größe numeric", 'struct INT, größe DECIMAL(10,0)'],
    ['`count(1)` varchar(3), t interval day to hour', '`count(1)` STRING, t INTERVAL DAY TO HOUR'],
  ])('reads %p', (ddl, formatted) => expect(formatDdl(parseDdl(ddl))).toBe(formatted));

  test.each([
    ['id', 'expected a type at its end'],
    ['id INT name STRING', 'expected a comma or the end at "name"'],
    ['id INT,', 'expected a field name'],
    ['id ARRAY<INT', 'expected ">"'],
    ['id TEXT', 'TEXT is not a type'],
    ['id DECIMAL(39,0)', 'DECIMAL(39,0) is not a type'],
  ])('refuses %p', (ddl, message) => expect(() => parseDdl(ddl)).toThrow(message));
});

test.each([3, 3000])('a schema file of %i fields comes back as it was', (length) => {
  const key = struct(Array.from({ length }, (_, at) => field(`größe\0😀${at}`, 'long')));
  const schemas = { key, value: parseDdl('m MAP<STRING, STRUCT<a: INT NOT NULL>>') };
  expect(parseSchemaFile(formatSchemaFile(schemas))).toEqual(schemas);
});
