import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { driver } from '../src/driver';
import { Status } from '../src/failures';
import { Requests } from '../src/requests';
import { clientError, FakeClient } from './fake/fake-client';
import { census, commit, contentOf, ID, kindOf, numbered, stall, writesEntries } from './stores';

const { status } = driver();

describe('on a fake client', () => {
  afterEach(() => jest.restoreAllMocks());

  test.each(['HOT_KEY', 'OVERLOAD', 'PARTITION_UNAVAILABLE', 'TIMEOUT', 'TLS'])(
    'records that fail with %s are tried again',
    async (name) => {
      const client = new FakeClient();
      await using provider = await client.provider({ cacheBytes: 0 });
      await commit(provider, numbered(20, 1));
      const tries = new Map();
      client.failRecord = (record) =>
        tries.set(record, (tries.get(record) ?? 0) + 1).get(record) <= 2 ? Status[name] : undefined;
      await commit(provider, numbered(20, 2));
      expect(new Set(tries.values())).toEqual(new Set([3]));
      expect(await contentOf(provider)).toEqual(numbered(20, 2));
    },
  );

  test('only the failed records of a batch are written again', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    const sizes = [];
    client.intercept = (call, serve) => {
      const first = writesEntries(call) && sizes.push(call.records.length) === 1;
      client.failRecord = (record) => (first && call.records.indexOf(record) < 3 ? Status.HOT_KEY : undefined);
      return serve();
    };
    await commit(provider, numbered(20, 1));
    expect(sizes).toEqual([21, 3]);
  });

  test('lasting overload is tried less and less often, and then named', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ timeoutMs: 1500 });
    let tries = 0;
    client.failRecord = () => (tries++, Status.OVERLOAD);
    await expect(provider.versions(ID)).rejects.toThrow(/did not serve a request in 1500 ms: .*\(status 18\)/);
    expect(tries).toBeLessThan(16);
  });

  test('a call that the client never answers settles', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ timeoutMs: 1000 });
    const stalled = stall(client, () => true);
    await expect(provider.versions(ID)).rejects.toMatchObject({ code: 'UNAVAILABLE' });
    (await stalled)();
  });

  test('a request that was given up in the queue is never sent, even if its timer was early', async () => {
    jest.spyOn(performance, 'now').mockReturnValue(0);
    const requests = new Requests(new FakeClient(), 50);
    const waiting = [];
    const send = () => requests.send(() => new Promise((resolve) => waiting.push(resolve)));
    await Promise.allSettled(Array.from({ length: 40 }, send));
    expect(waiting.length).toBeLessThan(40);
    for (const answer of waiting.splice(0)) answer();
    await nextTurn();
    expect(waiting).toEqual([]);
  });

  test('a commit that fails in one batch leaves nothing behind from another that is being retried', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    let [batches, overloaded] = [0, 0];
    client.intercept = (call, serve) => {
      if (!writesEntries(call)) return serve();
      if (batches++ === 0) throw clientError(Status.SERVER_FULL);
      if (overloaded++ < 9) throw clientError(Status.OVERLOAD);
      return serve();
    };
    await expect(commit(provider, numbered(1500, 1))).rejects.toThrow('more room');
    await (await provider.getStore(ID)).abort();
    expect([overloaded, census(client)]).toEqual([10, { head: 1, history: 0, entry: 0, tombstone: 0 }]);
  });

  test('a batch is tried again while the client knows no node for it', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    let calls = 0;
    client.intercept = (_call, serve) => (calls++ % 2 ? serve() : Promise.reject(clientError(Status.BATCH_FAILED)));
    await commit(provider, { a: 1 });
    expect(await contentOf(provider)).toEqual({ a: 1 });
  });

  // The client's ERR_QUERY_ABORTED is a code that servers do not send.
  test.each([
    ['has no thread for it', status.ERR_FAIL_FORBIDDEN],
    ['aborts it', status.ERR_SCAN_ABORTED],
  ])('a query is tried again while the server %s', async (_, code) => {
    const client = new FakeClient();
    await using provider = await client.provider();
    await commit(provider, { a: 1 });
    let refusals = 3;
    client.intercept = (call, serve) =>
      call.name === 'query' && refusals-- > 0 ? Promise.reject(clientError(code)) : serve();
    expect(await contentOf(provider)).toEqual({ a: 1 });
  });

  test.each([
    ['SERVER_FULL', 'more room'],
    ['TOO_BIG', 'max-record-size'],
    ['BATCH_TOO_LARGE', 'batch-max-requests'],
  ])('%s at any write fails the commit for certain, with its remedy', async (name, remedy) => {
    for (let accepted = 0; accepted < 6; accepted++) {
      const client = new FakeClient();
      await using provider = await client.provider();
      await commit(provider, { a: 1 });
      let written = 0;
      client.failRecord = ({ ops }) => (ops && written++ >= accepted ? Status[name] : undefined);
      const failure = await commit(provider, { a: 2 }).catch((error) => error);
      expect(failure).toMatchObject({ code: 'UNAVAILABLE', message: expect.stringContaining(remedy) });
      expect(await contentOf(provider)).toEqual({ a: 1 });
      client.failRecord = () => undefined;
      await commit(provider, { b: 1 });
      expect(await contentOf(provider)).toEqual({ a: 1, b: 1 });
    }
  });

  test('a commit costs a few calls for each thousand keys', async () => {
    const client = new FakeClient();
    await using provider = await client.provider({ cacheBytes: 0 });
    await commit(provider, { a: 1 });
    let calls = 0;
    client.intercept = (_call, serve) => (calls++, serve());
    await provider.transact(ID, (store) => store.putMany(Object.entries(numbered(5000, 1))));
    expect(calls).toBeLessThanOrEqual(20);
  });

  test('hundreds of stores at once queue for the connections', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    let [open, most] = [0, 0];
    const batchRead = client.batchRead.bind(client);
    client.batchRead = (...args) => ((most = Math.max(most, ++open)), batchRead(...args).finally(() => open--));
    await Promise.all(Array.from({ length: 200 }, (_, partitionId) => commit(provider, { a: 1 }, { partitionId })));
    expect(await provider.listStores()).toHaveLength(200);
    expect(most).toBeLessThan(100);
  });

  test('a namespace with no room for another index says to share a set', async () => {
    const client = new FakeClient();
    client.intercept = ({ name }, serve) =>
      name === 'createIndex' ? Promise.reject(clientError(status.ERR_INDEX_MAXCOUNT)) : serve();
    await expect(client.provider()).rejects.toThrow('Set aerospike.set to a set that other states use');
  });

  test('an index that the server has lost is made again', async () => {
    const client = new FakeClient();
    await using provider = await client.provider();
    await commit(provider, { a: 1 });
    client.index = 'absent';
    expect(await contentOf(provider)).toEqual({ a: 1 });
  });

  test("a refused login is one line, and the client's config does not come with it", async () => {
    const client = new FakeClient();
    client.intercept = () => {
      throw Object.assign(clientError(65), { command: { client: { config: { password: 'hunter2' } } } });
    };
    const error = await client.provider().catch((caught) => caught);
    expect(error.message).toMatch(/^[^\n]*status 65[^\n]*aerospike\.password[^\n]*$/);
    expect(inspect(error, { depth: null, showHidden: true })).not.toContain('hunter2');
  });

  test("the user's client is never closed", async () => {
    const client = new FakeClient();
    await (await client.provider()).close();
    await expect(client.provider({ aerospike: { client, namespace: 'missing' } })).rejects.toMatchObject({
      code: 'INVALID_CONFIG',
      message: expect.stringMatching(/no namespace missing.*test, other/),
    });
    expect(client.closed).toBe(false);
  });

  test('a client that is not connected is refused at once', async () => {
    const client = new FakeClient();
    client.close();
    await expect(client.provider()).rejects.toThrow('reaches no server');
  });

  test.each([
    [{ format: 2 }, 'UNSUPPORTED_FORMAT'],
    [{ value: 'text' }, 'CORRUPT'],
  ])('a head record with %j is %s', async (bins, code) => {
    const client = new FakeClient();
    await using provider = await client.provider();
    await commit(provider, { a: 1 });
    Object.assign([...client.set.records.values()].find((record) => kindOf(record.bins) === 'head').bins, bins);
    await expect(provider.getStore(ID)).rejects.toMatchObject({ code });
  });
});
