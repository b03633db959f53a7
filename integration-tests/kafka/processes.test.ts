import type { Config } from '@statekeep/core';
import { inspect } from '@statekeep/tools';
import { describeWithKafka } from '../servers/kafka';
import { describeWithRedis, startRedis } from '../servers/redis';
import { describeWithS3, startS3 } from '../servers/s3';
import { runExample } from './examples';
import { Fleet, type WorkerProcess } from './fleet';
import { stateIn, useCluster } from './rig';

const EVENTS = Number(process.env.STATEKEEP_KAFKA_EVENTS ?? 1_000_000);
const PARTITIONS = 6;
const KEYS = 20_000;

describeWithKafka('worker processes', () => {
  const rig = useCluster();

  describe('the examples go on after a restart', () => {
    const views = ['u1 /home', 'u2 /home', 'u3 /home', 'u4 /docs', 'u1 /docs'].map((view) => {
      const [user, page] = view.split(' ');
      return { key: user, value: JSON.stringify({ user, page }) };
    });

    async function runTwice(example: string, topic: string) {
      const checkpoint = rig.newFolder();
      for (let run = 0; run < 2; run++) {
        await rig.cluster.send(topic, views);
        await runExample(example, [rig.cluster.brokers.join(','), topic, checkpoint], views.length);
      }
      return stateIn(checkpoint);
    }

    test('the engine, with a topic to repartition through', async () => {
      const topic = await rig.cluster.newTopic(3);
      const [, counts] = await Promise.all(
        ['by-page', 'counts'].map((end) => rig.cluster.newTopic(2, `${topic}-${end}`)),
      );
      expect(await runTwice('kafka-repartition.mjs', topic)).toEqual({ '/home': { views: 6 }, '/docs': { views: 4 } });
      expect(await rig.cluster.read(counts)).toContain('{"key":"/home","views":6}');
    }, 180_000);

    test('a plain eachBatch consumer', async () => {
      const state = await runTwice('kafka-each-batch.mjs', await rig.cluster.newTopic(3));
      expect(state).toEqual({ u1: 4, u2: 2, u3: 2, u4: 2 });
    }, 180_000);
  });

  test.each(['getStore', 'producer'])(
    'one that stalls just before its first %s stands down, and the successor that it fenced goes on',
    async (before) => {
      const state = { checkpointLocation: rig.newFolder() };
      await using fleet = await Fleet.create(rig.cluster, 2, 50);
      const stalled = fleet.add(state, { before, partitions: 2 });
      await fleet.until('it has stalled', () => stalled.partitionsIn('stalling').length > 0);
      const successor = fleet.add(state);
      await fleet.feed(500);
      await fleet.caughtUp();

      stalled.signal('SIGCONT');
      await fleet.until('it has let both partitions go', () => stalled.partitionsIn('release').length >= 2);
      await fleet.until('each has one', () => stalled.holds.size === 1 && successor.holds.size === 1);
      for (const partition of [0, 1]) {
        const own = stalled.reports.filter((report) => report.partition === partition && report.event !== 'retry');
        expect(own[0].event).toBe('release');
      }

      const [kept] = successor.holds;
      await fleet.feed(500);
      await fleet.caughtUp();
      // Had the group taken the partition from it meanwhile, it would have had no need to notice.
      if (!successor.partitionsIn('release').includes(kept)) {
        const errors = successor.reports.flatMap(({ partition, error }) => (partition === kept && error) || []);
        expect(errors).toContainEqual(expect.stringMatching(before === 'getStore' ? /^FENCED/ : /epoch|fenced/i));
      }
      await fleet.expectModel(state.checkpointLocation);
    },
    400_000,
  );

  /** `newState` is a worker's config. Each has a disk of its own. */
  async function countThroughFailures(newState: () => Config, location: string) {
    await using fleet = await Fleet.create(rig.cluster, PARTITIONS, KEYS);
    const alive = new Set([1, 2, 3].map(() => fleet.add(newState())));
    const balanced = () =>
      fleet.until('the partitions are shared evenly', () => {
        const held = [...alive].map(({ holds }) => [...holds]);
        const isEven = held.every(({ length }) => length >= Math.floor(PARTITIONS / alive.size));
        return isEven && held.flat().length === PARTITIONS && new Set(held.flat()).size === PARTITIONS;
      });

    /** Each failure comes with a fifth of the events, so that there is always work under way. */
    async function strike(victim: WorkerProcess, signal: NodeJS.Signals) {
      await balanced();
      const blow = victim.signalInMidBatch(signal);
      const fed = fleet.feed(EVENTS / 5);
      await fleet.until(`${signal} is sent`, () => blow.sent);
      alive.delete(victim);
      const lost = [...victim.holds];
      expect(lost).not.toEqual([]);
      const marks = [...alive].map((worker) => ({ worker, since: worker.reports.length }));
      await fed;
      await fleet.until('others have taken its partitions over, and committed to them', () =>
        lost.every((partition) =>
          marks.some(({ worker, since }) =>
            (['takeover', 'progress'] as const).every((event) => worker.partitionsIn(event, since).includes(partition)),
          ),
        ),
      );
      return lost;
    }

    async function join(worker: WorkerProcess, since = 0) {
      const fed = fleet.feed(EVENTS / 5);
      alive.add(worker);
      await fleet.until('it has taken a partition over', () => worker.partitionsIn('takeover', since).length > 0);
      await fed;
    }

    const [first, second, third] = alive;
    await strike(first, 'SIGKILL');
    await join(fleet.add(newState()));

    const lost = await strike(second, 'SIGSTOP');
    const since = second.reports.length;
    second.signal('SIGCONT');
    await join(second, since);
    await fleet.until('it has let go of what it held', () =>
      lost.every((partition) => second.partitionsIn('release', since).includes(partition)),
    );

    await strike(third, 'SIGKILL');
    await fleet.caughtUp();
    for (const worker of alive) worker.signal('SIGTERM');
    for (const worker of alive) expect(await worker.exited).toEqual([0, null]);

    expect(fleet.model.output).toHaveLength(EVENTS);
    const config = newState();
    await fleet.expectModel(location, config);
    const [{ partitions, stores }] = (await inspect(location, { config })).operators;
    expect([partitions, stores[0].numKeys]).toEqual([PARTITIONS, Object.keys(fleet.model.state).length]);
  }

  const name = `three count ${EVENTS} events exactly once, while they are killed, added, frozen and thawed`;

  describeWithRedis('on Redis', () => {
    test(
      name,
      async () => {
        const redis = await startRedis();
        const config = { ...redis.config, stateId: rig.newFolder() };
        await countThroughFailures(() => config, rig.newFolder()).finally(redis.stop);
      },
      900_000,
    );
  });

  describeWithS3('on RocksDB with S3', () => {
    test(
      name,
      async () => {
        const s3 = await startS3();
        const config = { ...s3.newConfig(), providerClass: 'rocksdb' };
        const newState = () => ({ ...config, 'rocksdb.localDir': rig.newFolder() });
        await countThroughFailures(newState, config.checkpointLocation).finally(s3.stop);
      },
      900_000,
    );
  });
});
