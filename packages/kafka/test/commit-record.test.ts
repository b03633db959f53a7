import { decodeRecord, encodeRecord, readStateMetadata } from '../src/commit-record';

const record = { version: 3, commitIds: { '0/1/default': 'id' }, watermarks: [], offset: 9, partitions: 2, time: 5 };
const TEXT =
  '{"statekeep":1,"version":3,"commitIds":{"0/1/default":"id"},"watermarks":[],"offset":9,"partitions":2,"time":5}';

test('format 1 stays readable, also with the NUL that one client adds', () => {
  expect(encodeRecord(record)).toBe(TEXT);
  expect([TEXT, `${TEXT}\0`].map(decodeRecord)).toEqual([record, record]);
});

test("another program's metadata is no record", () => {
  expect([null, '', '{"version":3}', 'AgAAAY'].map(decodeRecord)).toEqual(Array(4).fill(undefined));
  expect([undefined, 5, { offset: 1 }].map(readStateMetadata)).toEqual(Array(3).fill(undefined));
});

test('a newer format is refused', () => {
  const unsupported = expect.objectContaining({ code: 'UNSUPPORTED_FORMAT' });
  expect(() => decodeRecord('{"statekeep":2}')).toThrow(unsupported);
  expect(() => readStateMetadata({ statekeep: 2 })).toThrow(unsupported);
});

test("an offset's metadata holds 60 stores, and says so when there are too many", () => {
  const withStores = (length: number) => {
    const labels = Array.from({ length }, (_, i) => [`${i}/999/default`, crypto.randomUUID()]);
    return encodeRecord({ ...record, commitIds: Object.fromEntries(labels) });
  };
  expect(withStores(60).length).toBeLessThan(4096);
  expect(() => withStores(80)).toThrow(/80 stores do not fit.*Split the query/);
});
