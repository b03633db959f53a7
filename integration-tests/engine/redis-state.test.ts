import { cpSync } from 'node:fs';
import { createProvider } from '@statekeep/core';
import { checkpointOf, newFolder, run, start, withCode, wordCounts } from '../../packages/engine/test/rig';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';

const WORDS = [['a', 'b', 'c'], ['a'], ['a', 'c']];

describeWithOwnRedis('a query whose state is on Redis', () => {
  let server: Awaited<ReturnType<typeof startOwnRedis>>;
  beforeAll(async () => (server = await startOwnRedis()));
  afterAll(() => server?.stop());

  test('takes its state from the files of a checkpoint, and two copies of that do not meet', async () => {
    const [original, copy] = [newFolder(), newFolder()];
    await run(wordCounts(WORDS.slice(0, 2)), { checkpointLocation: original });
    cpSync(original, copy, { recursive: true });
    const expected = [
      { key: 'a', n: 3 },
      { key: 'c', n: 2 },
    ];
    for (const checkpointLocation of [original, copy])
      expect((await run(wordCounts(WORDS), { checkpointLocation, ...server.config })).output[2]).toEqual(expected);

    const { output } = await run(wordCounts([...WORDS, ['b']]), { checkpointLocation: original, ...server.config });
    expect(output[3]).toEqual([{ key: 'b', n: 2 }]);
    expect((await checkpointOf({ checkpointLocation: original })).query.config).toEqual(server.config);
  });

  test('is refused on another backend, with the settings that it had', async () => {
    const checkpointLocation = newFolder();
    await run(wordCounts(WORDS), { checkpointLocation, ...server.config });
    await expect(run(wordCounts(WORDS), { checkpointLocation })).rejects.toEqual(
      withCode('INVALID_CONFIG', /not where this config says.*'redis'.*statekeep migrate .* --to/),
    );
  });

  test('notices that the server has lost its writes', async () => {
    const config = { checkpointLocation: newFolder(), ...server.config };
    await run(wordCounts(WORDS), config);
    await server.node.call('flushall');
    await expect(run(wordCounts(WORDS), config)).rejects.toEqual(withCode('VERSION_NOT_FOUND', 'has lost state'));
  });

  test('drops it at the end when it has no checkpoint', async () => {
    const { query } = await start(wordCounts(WORDS), server.config);
    await query.processAllAvailable();
    await using provider = await createProvider({ ...server.config, stateId: query.id });
    expect(await provider.listStores()).toHaveLength(2);
    await query.stop();
    expect(await provider.listStores()).toEqual([]);
  });
});
