import fc from 'fast-check';
import { compareBytes, toBuffer } from '../src/encoding/bytes';
import { decodeKey, encodeKey } from '../src/encoding/keys';
import { anyKey } from './arbitraries';

function rankOf(key) {
  if (key === null) return 0;
  if (key instanceof Date) return 4;
  if (key instanceof Uint8Array) return 6;
  return Array.isArray(key) ? 7 : { boolean: 1, number: 2, bigint: 3, string: 5 }[typeof key];
}

/** The order of keys, written out plainly. */
function compareKeys(a, b) {
  if (rankOf(a) !== rankOf(b)) return Math.sign(rankOf(a) - rankOf(b));
  if (rankOf(a) < 5) return a < b ? -1 : a > b ? 1 : 0;
  const [x, y] = [a, b].map((key) =>
    typeof key === 'string' ? [...key].map((char) => char.codePointAt(0)) : [...key],
  );
  for (let i = 0; i < Math.min(x.length, y.length); i++)
    if (compareKeys(x[i], y[i]) !== 0) return compareKeys(x[i], y[i]);
  return Math.sign(x.length - y.length);
}

test('a key comes back as it went in', () => {
  fc.assert(
    fc.property(anyKey, (key) => expect(decodeKey(encodeKey(key))).toStrictEqual(key)),
    { seed: 1, numRuns: 2000 },
  );
});

test('encoded keys sort as the keys do, and are equal only if the keys are', () => {
  fc.assert(
    fc.property(fc.array(anyKey, { maxLength: 12 }), (keys) =>
      keys.every((a) => keys.every((b) => compareBytes(encodeKey(a), encodeKey(b)) === compareKeys(a, b))),
    ),
    { seed: 2, numRuns: 1000 },
  );
});

test.each([
  [null, '10'],
  [true, '21'],
  [1, '30bff0000000000000'],
  [-0, '308000000000000000'],
  [-1, '30400fffffffffffff'],
  [256n, '41000000020100'],
  [-1n, '40fffffffefe'],
  [new Date(2), '50c000000000000000'],
  ['é\0\ud800', '60c3a900eda080'],
  [Buffer.from([0, 255]), '7000ff'],
  [['a\0', [], false], '78606100ff00780020'],
])('the stored form of %p is fixed', (key, hex) => {
  expect(toBuffer(encodeKey(key)).toString('hex')).toBe(hex);
});

const cycle = [];
cycle.push(cycle);

test.each([[undefined], [NaN], [new Date(NaN)], [{}], [Symbol('s')], [[1, undefined]], [new Uint16Array(1)], [cycle]])(
  '%p is refused',
  (key) => {
    expect(() => encodeKey(key)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }));
  },
);

test.each(['', '\x05', '\x30abc', '\x78\x60a', '\x41\0\0\0\x09'])('the damaged key %j is CORRUPT', (bytes) => {
  expect(() => decodeKey(bytes)).toThrow(expect.objectContaining({ code: 'CORRUPT' }));
});
