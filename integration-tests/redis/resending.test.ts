import { limitWrites } from '../faults/limit-writes';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { waitUntil } from '../servers/wait';
import { commit, contents, entriesOf, entriesWrite, failure, ID, replyTo, useServer } from './fixture';

describeWithOwnRedis('a commit that ioredis sends again', () => {
  const redis = useServer(() => startOwnRedis());
  const call = (command, ...args) => redis.server.node.call(command, ...args);
  afterEach(() => call('config', 'set', 'maxmemory', 0));

  /** Commits version 2, and runs `meanwhile` between the chosen message's failure and the reconnect. */
  async function interrupt(chosen, meanwhile) {
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node);
    await commit(provider, { a: 1 });
    const outage = proxy.inject('outage', chosen);
    const outcome = commit(provider, { a: 2 }).then(
      () => 'committed',
      (error) => error.code,
    );
    await outage;
    await meanwhile(proxy);
    proxy.reopen();
    return outcome;
  }

  test.each([
    ['nothing else has happened', () => undefined, 2],
    ['the scripts were flushed', () => call('script', 'flush'), 2],
    ['the server has filled up', () => call('config', 'set', 'maxmemory', 1), 2],
    ['another owner has gone on from it', async () => commit(await redis.open(), { b: 3 }), 3],
  ])('resolves if the first copy landed, and %s', async (_, meanwhile, latest) => {
    expect(await interrupt(replyTo(entriesWrite()), meanwhile)).toBe('committed');
    const reader = await redis.open();
    expect(await reader.versions(ID)).toMatchObject({ latest });
    expect(await contents(reader, 2)).toEqual({ a: 2 });
  });

  test('is FENCED if another owner came before either copy', async () => {
    const other = await redis.open();
    const outcome = await interrupt(entriesWrite(), async (proxy) => {
      await commit(other, { b: 3 });
      await proxy.deliverLate();
    });
    expect(outcome).toBe('FENCED');
    expect(await contents(other)).toEqual({ a: 1, b: 3 });
  });

  test('that a full server refuses cannot land later by its first copy', async () => {
    let late;
    const outcome = await interrupt(entriesWrite(), (proxy) => ((late = proxy), call('config', 'set', 'maxmemory', 1)));
    expect(outcome).toBe('UNAVAILABLE');
    await call('config', 'set', 'maxmemory', 0);
    await late.deliverLate();
    expect(await contents(await redis.open())).toEqual({ a: 1 });
  });

  test('cannot undo a later write under the same head by its first copy', async () => {
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node);
    const write = (expected, value) =>
      provider.backend.write('s', {
        ...{ expected, head: 'head', sequence: 1, generation: 'g', discard: [], addsState: true },
        rows: { entries: [['key', value]], expiry: [], history: [] },
      });
    await write(undefined, 'old');
    await Promise.all([proxy.inject('delay', entriesWrite()), write('head', 'staged')]);
    await write('head', 'rolled back');
    await proxy.deliverLate();
    const { values } = await provider.backend.get({ store: 's', generation: 'g', table: 'entries' }, ['key']);
    expect(values).toEqual(['rolled back']);
  });

  test('survives SCRIPT FLUSH between its pieces', async () => {
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node);
    limitWrites(provider, 10);
    await commit(provider, entriesOf(50, 'old'));
    const stalled = proxy.inject('stall', entriesWrite(3));
    const committing = commit(provider, entriesOf(50, 'new'));
    await stalled;
    await call('script', 'flush');
    await proxy.deliverLate();
    await committing;
    expect(await contents(provider)).toEqual(entriesOf(50, 'new'));
    expect(await contents(provider, 1)).toEqual(entriesOf(50, 'old'));
  });

  test('is never sent once it has timed out in the queue, and so is known to be absent', async () => {
    const reader = await redis.open();
    const connecting = () => redis.openThroughProxy(redis.server.node, { timeoutMs: 2000 });
    const { proxy, provider } = await waitUntil('the writer connects', connecting);
    const store = await provider.getStore(ID);
    await store.put('a', 1);
    void proxy.inject('outage', () => true);
    await expect(provider.versions(ID)).rejects.toMatchObject({ code: 'UNAVAILABLE' });

    await expect(store.commit()).rejects.toMatchObject(failure('UNAVAILABLE', /Redis at 127\.0\.0\.1/));
    proxy.reopen();
    await waitUntil('the writer is back', () => provider.versions(ID));
    expect(await reader.versions(ID)).toMatchObject({ latest: 0 });
  });
});
