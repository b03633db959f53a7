import { limitWrites } from '../faults/limit-writes';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { commit, contents, entriesOf, entriesWrite, failure, ID, replyTo, useServer } from './fixture';

const [OLD, NEW] = [entriesOf(50, 'old'), entriesOf(60, 'new')];

/** Commits OLD, and then NEW in pieces. `actions` run in turn, each while the chosen message is held up. */
async function commitThrough(redis, ...actions) {
  const { proxy, provider } = await redis.openThroughProxy(redis.server.node);
  // One at a time, so that the pieces before the chosen one are acknowledged and will not be sent again.
  limitWrites(provider, 10, { oneAtATime: true });
  await commit(provider, OLD);
  let held = proxy.inject('outage', actions[0].at);
  const committing = commit(provider, NEW).catch((error) => error);
  for (const [i, { run }] of actions.entries()) {
    await held;
    await run();
    if (actions[i + 1]) held = proxy.inject('outage', actions[i + 1].at);
    proxy.reopen();
  }
  return { provider, error: await committing };
}

async function restart({ node }) {
  await node.kill();
  await node.revive();
}

describeWithOwnRedis('Redis is killed, with every write in its AOF', () => {
  const redis = useServer(() => startOwnRedis('appendonly yes', 'appendfsync always'));

  test('every retained version is exact, and the owner goes on', async () => {
    const provider = await redis.open();
    for (const entries of [OLD, NEW]) await commit(provider, entries);
    const { commitId } = await provider.describe(ID);
    await restart(redis.server);
    const store = await provider.getStore(ID, 2, { commitId });
    await store.remove('key 59');
    await store.commit();
    const reader = await redis.open();
    expect(await Promise.all([1, 2, 3].map((v) => contents(reader, v)))).toEqual([OLD, NEW, entriesOf(59, 'new')]);
  });

  test('a commit that was half written is finished', async () => {
    const { provider, error } = await commitThrough(redis, {
      at: replyTo(entriesWrite(3)),
      run: () => restart(redis.server),
    });
    expect(error).toBeUndefined();
    expect([await contents(provider, 1), await contents(provider, 2)]).toEqual([OLD, NEW]);
  });
});

describeWithOwnRedis('Redis is killed, and goes back to a snapshot', () => {
  const redis = useServer(() => startOwnRedis());
  const save = () => redis.server.node.call('save');

  test('the owner, an open reader and a commitId all tell of the loss', async () => {
    const provider = await redis.open();
    await commit(provider, OLD);
    await save();
    await commit(provider, NEW);
    const reader = await (await redis.open()).getReadStore(ID);
    const store = await provider.getStore(ID);
    await restart(redis.server);

    await expect(store.commit()).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
    await expect(provider.getStore(ID)).rejects.toMatchObject(failure('VERSION_NOT_FOUND', /lost acknowledged writes/));
    await expect(reader.get('key 0')).rejects.toMatchObject({ code: 'VERSION_NOT_FOUND' });
    const heir = await redis.open();
    expect(await contents(heir)).toEqual(OLD);
    await commit(heir, { other: 1 });
    await expect(heir.getStore(ID, 2, { commitId: reader.commitId })).rejects.toMatchObject({
      code: 'VERSION_NOT_FOUND',
    });
  });

  test.each([
    ['the next piece', entriesWrite(3)],
    ['the commit point', replyTo(entriesWrite(5))],
  ])('a commit that has lost pieces under an unchanged head fails at %s', async (_, at) => {
    const { provider, error } = await commitThrough(
      redis,
      { at: entriesWrite(2), run: save },
      { at, run: () => restart(redis.server) },
    );
    expect(error).toMatchObject(failure('UNAVAILABLE', /lost part of an unfinished commit/));
    expect(await contents(provider)).toEqual(OLD);
    await commit(provider, NEW);
    expect([await contents(provider, 1), await contents(provider, 2)]).toEqual([OLD, NEW]);
  });
});
