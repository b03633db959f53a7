import { crc32 } from 'node:zlib';
import { FakeClient } from './fake/fake-client';
import { commit, contentOf, ID, numbered } from './stores';

const MIB = 1024 * 1024;
const LARGE = new Uint8Array(900_000);
const sizeOf = (values) => values.reduce((sum, value) => sum + (value?.length ?? 0), 0);

test('the server holds back large records that come among small ones', async () => {
  const client = new FakeClient();
  await using provider = await client.provider({ stateExpirySecs: 1 });
  const entries = { ...numbered(700, 0, 'a'), ...numbered(30, LARGE, 'z') };
  await provider.transact(ID, (store) => store.putMany(Object.entries(entries)), { now: 0 });
  const replies = [];
  client.intercept = (call, serve) => {
    const reply = serve();
    if (call.name === 'batchRead') replies.push(sizeOf(reply.map(({ record }) => record.bins?.value)));
    return reply;
  };
  for (let commits = 0; commits < 2; commits++) await commit(provider, {});
  expect((await provider.describe(ID)).numKeys).toBe(0);
  expect(Math.max(...replies)).toBeLessThan(16 * MIB);
});

test('a server before version 7 is not asked for the size of a record', async () => {
  const client = Object.assign(new FakeClient(), { build: '6.4.0.2' });
  await using provider = await client.provider({ cacheBytes: 0 });
  await commit(provider, numbered(100, 1));
  const filters = new Set();
  client.intercept = (call, serve) => (call.name === 'batchRead' && filters.add(call.policy.filterExpression), serve());
  await commit(provider, numbered(100, 2));
  expect(filters).toEqual(new Set([undefined]));
});

test('a run of partitions that turns out too large is read again in parts', async () => {
  const client = new FakeClient();
  await using provider = await client.provider();
  await commit(provider, numbered(30, LARGE));
  // The first two pages find nothing, so the third asks for all the rest.
  for (const record of client.set.records.values()) record.partition = 1000 + (crc32(record.key) % 3000);
  const scan = jest.spyOn(provider.backend, 'scan');
  expect(Object.keys(await contentOf(provider))).toHaveLength(30);
  const pages = await Promise.all(scan.mock.results.map(({ value }) => value));
  expect(Math.max(...pages.map(({ rows }) => sizeOf(rows.flat())))).toBeLessThan(16 * MIB);
});
