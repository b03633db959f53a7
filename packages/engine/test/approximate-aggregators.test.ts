import { msgpackCodec } from '@statekeep/core';
import { approxCountDistinct, approxPercentile } from '@statekeep/engine';
import fc from 'fast-check';
import { murmur3 } from '../src/sketches/distinct';

const self = (row) => row;
const range = (length, at = self) => Array.from({ length }, (_, i) => at(i));
const bufferOf = (one, values) => values.reduce((buffer, value) => one.add(buffer, value), one.initial());
const resultOf = (one, values) => one.result(bufferOf(one, values));
const stored = (buffer) => msgpackCodec.decode(msgpackCodec.encode(buffer));
const bytesOf = (buffer) => msgpackCodec.encode(buffer).length;
/** Spread evenly over 0 to 1, in no order. */
const scattered = (i) => (i * 0.618033988749895) % 1;

describe('approxCountDistinct', () => {
  const distinct = approxCountDistinct(self);

  test('is exact for few values, which it tells apart as a store does', () => {
    expect(resultOf(distinct, [null, undefined])).toBe(0);
    expect(resultOf(distinct, [1, '1', 1n, new Date(1), new Date(1), [1], [1], 0, -0])).toBe(6);
    expect(resultOf(distinct, [...range(256), ...range(256)])).toBe(256);
  });

  test.each([40, 500, 1500, 6000])('has the standard error that was asked for, and no bias, at %d values', (size) => {
    const coarse = approxCountDistinct(self, { relativeError: 0.05 });
    const errors = range(
      20,
      (trial) =>
        resultOf(
          coarse,
          range(size, (i) => `${trial}/${i}`),
        ) /
          size -
        1,
    );
    expect(Math.hypot(...errors) / Math.sqrt(20)).toBeLessThan(0.06);
    expect(Math.abs(errors.reduce((a, b) => a + b) / 20)).toBeLessThan(0.025);
  });

  test('stays within 4 KiB', () => {
    const buffer = bufferOf(distinct, range(50_000));
    expect(Math.abs(distinct.result(buffer) / 50_000 - 1)).toBeLessThan(0.04);
    expect([bytesOf(bufferOf(distinct, range(256))), bytesOf(buffer)]).toEqual([2307, 4099]);
  });

  test('keeps its stored form', () => {
    expect([murmur3('', 1), murmur3('foo', 0), murmur3('Hello, world!', 1234)]).toEqual([
      0x514e28b7, 0xf6a5c420, 0xfaf6cdb3,
    ]);
    expect(bufferOf(distinct, ['a', 1])).toMatchInlineSnapshot(`
     [
       220744211302558,
       1001738843012980,
     ]
    `);
    expect(bufferOf(approxCountDistinct(self, { relativeError: 0.25 }), range(40)).join('')).toMatchInlineSnapshot(
      `"24023313001400251102323002021300"`,
    );
  });
});

describe('approxPercentile', () => {
  const FRACTIONS = [0, 0.01, 0.07, 0.25, 0.5, 0.9, 0.999, 1];
  const percentiles = (relativeError?) => approxPercentile(self, FRACTIONS, { relativeError });
  function worstError(results, values) {
    const sorted = values.toSorted((a, b) => a - b);
    const exact = FRACTIONS.map((fraction) => sorted[Math.max(Math.round(fraction * sorted.length), 1) - 1]);
    return Math.max(...exact.map((value, i) => (value === results[i] ? 0 : Math.abs(results[i] / value - 1))));
  }

  test('is exact for few different values', () => {
    expect(resultOf(percentiles(), [null])).toBeNull();
    expect(
      resultOf(
        percentiles(),
        range(100, (i) => 100.1 - i),
      ),
    ).toEqual([99, 99, 93, 75, 50, 10, 0, 0].map((i) => 100.1 - i));
    expect(resultOf(approxPercentile(self, 0.5), [Infinity, -0, -Infinity])).toBe(0);
  });

  test.each([
    ['evenly spread values', (i) => 1000 * scattered(i)],
    ['a long tail', (i) => 1 / scattered(i + 1) ** 2],
    ['both signs and zeros', (i) => Math.round(600 * scattered(i)) - 150],
    ['infinities', (i) => (i % 5 === 0 ? Infinity : -i)],
  ])('is within its error for %s', (_, at) => {
    const values = range(5000, at);
    for (const error of [0.1, 0.01, 0.001])
      expect(worstError(resultOf(percentiles(error), values), values)).toBeLessThan(error);
  });

  test('gives up precision rather than grow', () => {
    const values = range(20_000, (i) => 2 ** (100 * scattered(i)));
    const buffer = bufferOf(percentiles(), values);
    expect([buffer.bits, buffer.buckets.length]).toEqual([4, 1600 * 8]);
    expect(bytesOf(buffer)).toBeLessThan(16_500);
    expect(worstError(percentiles().result(buffer), values)).toBeLessThan(2 ** -5);
  });

  test('keeps its stored form', () => {
    const formOf = (values) => {
      const buffer = bufferOf(percentiles(), values);
      return { ...buffer, buckets: Buffer.from(buffer.buckets).toString('hex') };
    };
    expect(formOf([-1, ...range(300, () => 2.5)])).toEqual({
      ...{ bits: 52, min: -1, max: 2.5 },
      buckets: ['bff0000000000000', '0000000001', '4004000000000000', '000000012c'].join(''),
    });
    expect(formOf(range(129, (i) => 1024 + i / 4))).toEqual({
      ...{ bits: 6, min: 1024, max: 1056 },
      buckets: ['409000', '0000000040', '409040', '0000000040', '409080', '0000000001'].join(''),
    });
  });
});

test.each([
  ['approxCountDistinct', approxCountDistinct(self, { relativeError: 0.05 })],
  ['approxPercentile', approxPercentile(self, 0.5, { relativeError: 0.1 })],
])('the buffer of %s depends on neither order, storing nor merging', (_, one) => {
  const part = fc.tuple(fc.constantFrom(0, 20, 100, 400), fc.constantFrom(1, 30, 90), fc.nat(50));
  const property = fc.property(fc.array(part, { minLength: 2, maxLength: 4 }), (shapes) => {
    const parts = shapes.map(([size, octaves, from]) => range(size, (i) => 2 ** (octaves * scattered(from + i)) - 2));
    const merged = parts.map((values) => stored(bufferOf(one, values))).reduce((a, b) => one.merge(a, b));
    expect(stored(merged)).toEqual(stored(bufferOf(one, parts.flat().reverse())));
  });
  fc.assert(property, { seed: 15, numRuns: 40 });
});

test.each([
  [() => approxPercentile(self, 95), 'needs a fraction from 0 to 1, such as 0.95, or an array of them, not 95'],
  [() => approxPercentile(self, []), 'needs a fraction'],
  [() => approxPercentile(self, 0.5, { relativeError: 0 }), 'must be from 0.001 to 0.25, not 0'],
  [() => approxCountDistinct(self, { relativeError: '0.1' }), "must be from 0.005 to 0.25, not '0.1'"],
  [() => resultOf(approxPercentile(self, 0.5), [NaN]), 'approxPercentile takes numbers, not NaN'],
  [() => resultOf(approxCountDistinct(self), [{}]), 'approxCountDistinct takes what can be a key'],
])('bad input is refused (%#)', (act, message) => {
  expect(act).toThrow(message);
});
