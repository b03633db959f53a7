import { decodeRecord, encodeRecord, readStateMetadata, stateMetadata } from '../src/encoding/commit-record';
import { Transactions } from '../src/partition/transactions';

const record = { version: 3, commitIds: { '0/1/default': 'id' }, watermarks: [], offset: 9, partitions: 2, time: 5 };
const TEXT =
  '{"statekeep":1,"version":3,"commitIds":{"0/1/default":"id"},"watermarks":[],"offset":9,"partitions":2,"time":5}';

test('format 1 stays readable, also with the NUL that one client adds', () => {
  expect(encodeRecord(record)).toBe(TEXT);
  expect([TEXT, `${TEXT}\0`].map(decodeRecord)).toEqual([record, record]);
});

test('format 1 keeps its watermarks and its open batch, in an offset and in a store', () => {
  const fields = `"version":3,"commitIds":{"0/1/default":"id"},"watermarks":[{"previous":null,"current":4}],"offset":9,"partitions":2,"time":5,"open":{"end":12,"time":6}`;
  const open = { ...record, watermarks: [{ previous: null, current: 4 }], open: { end: 12, time: 6 } };
  expect([encodeRecord(open), decodeRecord(`{"statekeep":1,${fields}}`)]).toEqual([`{"statekeep":1,${fields}}`, open]);
  const stored = JSON.parse(`{"statekeep":1,${fields},"topic":"in","operators":[]}`);
  expect([stateMetadata(open, 'in', []), readStateMetadata(stored)]).toEqual([stored, stored]);
});

test("a partition's transactional id never changes, since it is what fences an older release", async () => {
  const openProducer = jest.fn();
  await Transactions.open({ member: { openProducer }, options: { groupId: 'g', topic: 'in' }, partition: 3 });
  expect(openProducer.mock.calls).toEqual([['statekeep:g:in:3']]);
});

test("another program's metadata is no record", () => {
  expect([null, '', '{"version":3}', 'AgAAAY'].map(decodeRecord)).toEqual(Array(4).fill(undefined));
  expect([undefined, 5, { offset: 1 }].map(readStateMetadata)).toEqual(Array(3).fill(undefined));
});

test('a newer format is refused', () => {
  const unsupported = expect.objectContaining({ code: 'UNSUPPORTED_FORMAT' });
  expect(() => decodeRecord('{"statekeep":3}')).toThrow(unsupported);
  expect(() => readStateMetadata({ statekeep: 3 })).toThrow(unsupported);
});

test("an offset's metadata holds 60 stores, and says so when there are too many", () => {
  const withStores = (length: number) => {
    const labels = Array.from({ length }, (_, i) => [`${i}/999/default`, crypto.randomUUID()]);
    return encodeRecord({ ...record, commitIds: Object.fromEntries(labels) });
  };
  expect(withStores(60).length).toBeLessThan(4096);
  expect(() => withStores(80)).toThrow(/80 stores do not fit.*Split the query/);
});
