import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { entriesWrite, failure, useServer } from './fixture';

const KEYS = ['a', 'b', 'c'];

describeWithOwnRedis('pieces of a commit that are sent together', () => {
  const redis = useServer(() => startOwnRedis());
  const call = (command, ...args) => redis.server.node.call(command, ...args);
  afterEach(() => call('config', 'set', 'maxmemory', 0));

  async function openBackend() {
    const { proxy, provider } = await redis.openThroughProxy(redis.server.node);
    const { backend } = provider;
    const write = (key, more = {}) =>
      backend.write('s', {
        ...{ expected: 'head', head: 'head', sequence: 1, generation: 'g', discard: [], addsState: true },
        rows: { entries: [[key, key]], expiry: [], history: [] },
        ...more,
      });
    const stored = async () => (await backend.get({ store: 's', generation: 'g', table: 'entries' }, KEYS)).values;
    await write('first', { expected: undefined });
    await write('other script', { addsState: false });
    return { proxy, write, stored };
  }

  test('all go out before the first reply', async () => {
    const { proxy, write, stored } = await openBackend();
    const isLast = entriesWrite(KEYS.length);
    const allSent = new Promise((resolve) => {
      proxy.onMessage = (message) => (message.kind === 'reply' ? 'stall' : void (isLast(message) && resolve(true)));
    });
    const writing = Promise.all(KEYS.map((key) => write(key)));
    await allSent;
    proxy.onMessage = () => undefined;
    await proxy.deliverLate();
    expect([await writing, await stored()]).toEqual([[true, true, true], KEYS]);
  });

  test('are all applied even if the first is overtaken', async () => {
    const { write, stored } = await openBackend();
    await call('script', 'flush');
    await write('loads only the other script', { addsState: false });
    const applied = await Promise.all(KEYS.map((key, i) => write(key, { addsState: i === 0 })));
    expect([applied, await stored()]).toEqual([[true, true, true], KEYS]);
  });

  test('fail with the first that is refused, and do not hold up what undoes them', async () => {
    const { write, stored } = await openBackend();
    await call('config', 'set', 'maxmemory', 1);
    const outcomes = await Promise.allSettled(KEYS.map((key, i) => write(key, { addsState: i === 1 })));
    const full = { reason: failure('UNAVAILABLE', /OOM/) };
    expect(outcomes).toMatchObject([{ value: true }, full, full]);
    expect(await stored()).toEqual(['a', undefined, undefined]);
    expect(await write('undo', { addsState: false })).toBe(true);
  });

  test('fail if the server has lost one before them', async () => {
    const { write, stored } = await openBackend();
    await call('save');
    await write('a');
    await redis.server.node.kill();
    await redis.server.node.revive();
    const lost = { reason: failure('UNAVAILABLE', /lost part of an unfinished commit/) };
    expect(await Promise.allSettled([write('b'), write('c')])).toMatchObject([lost, lost]);
    expect(await stored()).toEqual([undefined, undefined, undefined]);
  });
});
