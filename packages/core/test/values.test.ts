import { inspect } from 'node:util';
import fc from 'fast-check';
import { toBuffer } from '../src/encoding/bytes';
import { decodeValue, encodeValue } from '../src/encoding/values';
import { anyValue } from './arbitraries';

const roundTrip = (value) => decodeValue(encodeValue(value));
// Jest's own equality trips over a field named `constructor`, and ignores the order of a Map.
const spelled = (value) => inspect(value, { depth: null, maxStringLength: null, maxArrayLength: null });

test('a value comes back exactly', () => {
  fc.assert(
    fc.property(anyValue, (value) => expect(spelled(roundTrip(value))).toBe(spelled(value))),
    { seed: 1, numRuns: 5000 },
  );
});

test('large values come back exactly', () => {
  const fields = Object.fromEntries(Array.from({ length: 70_000 }, (_, i) => [`f${i}`, i]));
  for (const value of [
    fields,
    `\ufeff${'x'.repeat(100_000)}`,
    new Uint8Array(200_000).fill(7),
    new Set(Object.keys(fields)),
  ]) {
    expect(spelled(roundTrip(value))).toBe(spelled(value));
  }
});

test('a class instance comes back as its plain data, whatever its toJSON says', () => {
  class Counter {
    count = 2;
    toJSON() {
      return 'lost';
    }
  }
  expect(roundTrip({ inner: new Counter() })).toStrictEqual({ inner: { count: 2 } });
});

test('bytes that were read share no memory with later reads', () => {
  const first = roundTrip(Buffer.from('aaaa'));
  roundTrip(Buffer.from('bbbb'));
  expect(first).toStrictEqual(new Uint8Array([97, 97, 97, 97]));
});

test.each([
  [{ a: [1, 'b', null] }, '81a1619301a162c0'],
  [1.5, 'cb3ff8000000000000'],
  [5n, 'd30000000000000005'],
  [new Date(1000), 'd6ff00000001'],
  [new Uint8Array([1]), 'c40101'],
  [new Map([[1, -0]]), '93d400000094d40000050192d4000002'],
])('the stored form of %p is fixed', (value, hex) => {
  expect(toBuffer(encodeValue(value)).toString('hex')).toBe(hex);
});

const cycle = {};
cycle.self = cycle;

test.each([
  ['undefined', undefined],
  ['a function', { run() {} }],
  ['a symbol', [Symbol('s')]],
  ['a symbol as a field name', { [Symbol('s')]: 1 }],
  ['a hole', new Array(2)],
  ['an invalid date', new Date(NaN)],
  ['a regular expression', /x/],
  ['an error', new Error('x')],
  ['a promise', Promise.resolve()],
  ['another typed array', new Float64Array(1)],
  ['a boxed number', Object(1)],
  ['a cycle', cycle],
])('%s is refused', (_, value) => {
  expect(() => encodeValue(value)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
});

test('a value that is cut short is CORRUPT, though the buffer that it is read in holds an earlier one', () => {
  const bytes = encodeValue({ name: 'a long enough string', count: 1.5 });
  decodeValue(bytes);
  for (let length = 1; length < bytes.length; length++) {
    expect(() => decodeValue(bytes.slice(0, length))).toThrow(expect.objectContaining({ code: 'CORRUPT' }));
  }
});

test.each([['short'], [{ at: new Date(5), gap: undefined }], [['x'.repeat(3_000_000)]]])(
  'a header comes before the same bytes, also where the buffer has to grow (%#)',
  (value) => {
    const header = '\x01\xff a header';
    expect(encodeValue(value, header) === header + encodeValue(value)).toBe(true);
  },
);
