import fc from 'fast-check';
import { Partitioners } from 'kafkajs';
import { kafkaSink, RECORD_OF } from '../src/api/kafka-sink';
import { defaultPartition, keyBytes } from '../src/encoding/keys';

test("a key's partition is the one that KafkaJS's Java-compatible partitioner gives", () => {
  const theirs = Partitioners.DefaultPartitioner();
  const property = fc.property(fc.uint8Array({ maxLength: 40 }), fc.integer({ min: 1, max: 997 }), (bytes, count) => {
    const partitionMetadata = Array.from({ length: count }, (_, partitionId) => ({ partitionId, leader: 1 })) as never;
    const key = keyBytes(bytes);
    expect(defaultPartition(key, count)).toBe(theirs({ topic: 't', partitionMetadata, message: { key, value: null } }));
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});

test.each([
  ['né', 'né'],
  [-1.5, '-1.5'],
  [2n ** 64n, '18446744073709551616'],
  [true, 'true'],
  [null, 'null'],
  [new Uint8Array([0, 104, 105]).subarray(1), 'hi'],
  [new Date(0), '"1970-01-01T00:00:00.000Z"'],
  [['a', 1, 2n], '["a",1,"2"]'],
])('the key %p is sent as %p', (key, text) => {
  expect(keyBytes(key).toString()).toBe(text);
});

describe('kafkaSink', () => {
  test('writes a row as JSON with no key, unless told otherwise', () => {
    expect(kafkaSink('out')[RECORD_OF]({ id: 2n ** 60n })).toEqual({
      topic: 'out',
      value: '{"id":"1152921504606846976"}',
    });
    const sink = kafkaSink<number>('out', { key: (n) => n, value: () => null, headers: (n) => ({ n: `${n}` }) });
    expect(sink[RECORD_OF](7)).toEqual({ topic: 'out', key: Buffer.from('7'), value: null, headers: { n: '7' } });
  });

  test.each([
    [{ seen: new Set([1]) }, '{"seen":[1]}'],
    [[{ by: new Map([['a', 1]]) }], '[{"by":[["a",1]]}]'],
    [{ mean: NaN, min: -Infinity }, '{"mean":"NaN","min":"-Infinity"}'],
    [[Buffer.from('hi'), Uint8Array.of(104, 105)], '["aGk=","aGk="]'],
    [{ at: new Date(0), none: null }, '{"at":"1970-01-01T00:00:00.000Z","none":null}'],
  ])('loses nothing of %p', (row, json) => {
    expect(kafkaSink('out')[RECORD_OF](row).value).toBe(json);
  });

  test('gives a client its headers as buffers and strings, or refuses them', () => {
    const headersOf = (row: unknown) => kafkaSink('out', { headers: () => row as never })[RECORD_OF](1).headers;
    expect(headersOf({ a: [Uint8Array.of(1), 'x'], b: undefined })).toStrictEqual({ a: [Buffer.of(1), 'x'] });
    expect(() => headersOf({ n: 1 })).toThrow(/headers must hold strings or bytes, not 1/);
    expect(() => headersOf(new Map())).toThrow(/plain object/);
  });

  test('refuses what it cannot write', () => {
    expect(() => kafkaSink('')).toThrow(/needs a topic/);
    expect(() => kafkaSink('out', { keyOf: String } as never)).toThrow(/no option 'keyOf'/);
    expect(() => kafkaSink('out', { key: 'id' as never })).toThrow(/a function as key/);
    expect(() => kafkaSink('out', { key: () => undefined as never })[RECORD_OF](1)).toThrow(/undefined is not a key/);
    expect(() => kafkaSink('out', { value: (row) => row as never })[RECORD_OF]({})).toThrow(/string, bytes or null/);
  });
});
