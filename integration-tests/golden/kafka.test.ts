import { foreachBatchSink } from '@statekeep/engine';
import { read, verify } from '@statekeep/tools';
import { all, newPath, stateOf } from '../../packages/tools/test/rig';
import { textSink, useCluster, whileRunning } from '../kafka/rig';
import { describeWithKafka } from '../servers/kafka';
import { waitUntil } from '../servers/wait';
import { copyOf, dumpOf } from './samples';
import { PARTITIONS, RECORDS, sessions, TOPIC, totals } from './workers';

jest.setTimeout(120_000);

const OFFSETS = dumpOf('kafka.json');
const newConfig = () => ({ 'rocksdb.localDir': newPath('local') });

test("a Kafka worker's stores of format 1 open whole in the tools", async () => {
  const [location, config] = [copyOf('kafka/sessions'), newConfig()];
  expect(await verify(location, { config, onWarning: () => {} })).toMatchObject({ ok: true, problems: [] });
  expect(await all(read(location, { config, operator: 0 }))).toMatchObject([
    { partition: 0, key: [new Date(20_000), 'ann'], value: { amount: 8 } },
    { partition: 1, key: [new Date(20_000), 'cyd'], value: { amount: 32 } },
  ]);
  expect(await stateOf(location, { config, operator: 1 })).toEqual({ ann: 5, bob: 2, cyd: 16 });
  const timers = await stateOf(location, { config, operator: 1, store: 'timers' });
  expect(timers).toMatchObject({ ',ann': 45_000, ',bob': 35_000, ',cyd': 35_000 });
  // This has the batch that Kafka has not committed.
  expect(await stateOf(copyOf('kafka/totals'), { config })).toEqual({ ann: 177, bob: 2, cyd: 48 });
});

describeWithKafka("a worker on a Kafka worker's stores of format 1", () => {
  const rig = useCluster();

  // The stores name their topic, so a broker that was given keeps it from run to run.
  beforeAll(async () => {
    if ((await rig.cluster.admin.listTopics()).includes(TOPIC)) return;
    await rig.cluster.send(await rig.cluster.newTopic(PARTITIONS, TOPIC, { 'retention.ms': '-1' }), RECORDS);
  });

  async function restoreOffsets(consumerGroupId, partitions) {
    const transaction = await rig.cluster.begin();
    await transaction.sendOffsets({ consumerGroupId, topics: [{ topic: TOPIC, partitions }] });
    await transaction.commit();
    await waitUntil('the offsets are set', async () => (await rig.cluster.committed(consumerGroupId, TOPIC)) > 0);
  }

  /** Runs a worker on a copy of a sample until it has read the topic and emitted so many rows. */
  async function goOn(job, name, rows, { kafka = {}, ...options }) {
    const checkpointLocation = copyOf(`kafka/${name}`);
    const config = newConfig();
    const worker = await job.start({
      kafka: { topic: TOPIC, ...kafka },
      checkpointLocation,
      clock: () => 2000,
      ...config,
      ...options,
    });
    const { progress } = worker.seen;
    await job.caughtUp(worker, TOPIC);
    await whileRunning(worker, 'it has emitted all', () => progress.reduce((n, one) => n + one.outputRows, 0) >= rows);
    await worker.stop();
    return { progress, state: (operator) => stateOf(checkpointLocation, { config, operator }) };
  }

  async function expectSessions(job, options) {
    const { state } = await goOn(job, 'sessions', 3, { query: sessions, sink: textSink(job.output), ...options });
    expect((await rig.cluster.read(job.output)).sort()).toEqual([
      'ann at 20: 72, 77 so far',
      'bob left after 2',
      'cyd at 20: 160, 176 so far',
    ]);
    expect(await state(1)).toEqual({ ann: 77, cyd: 176 });
  }

  test.each(['memory', 'rocksdb'])(
    "goes on from the group's offsets, watermarks and timeouts on %s",
    async (providerClass) => {
      const job = await rig.newJob();
      await restoreOffsets(job.groupId, OFFSETS.sessions);
      await expectSessions(job, { providerClass });
    },
  );

  test('goes on from the offsets in the stores when the group has none', async () => {
    await expectSessions(await rig.newJob(), { kafka: { recoverFrom: 'state' } });
  });

  test('rewinds the state of an open batch, and gives the sink that batch as it was', async () => {
    const job = await rig.newJob();
    await restoreOffsets(job.groupId, OFFSETS.totals);
    const batches = [{}, {}];
    const sink = (partition) => foreachBatchSink((rows, batchId) => (batches[partition][batchId] = rows));
    const { progress, state } = await goOn(job, 'totals', 6, { query: totals, sink });

    expect(batches[0]).toEqual({ 1: ['ann 113', 'ann 177'], 2: ['ann 179'] });
    expect(Object.values(batches[1]).flat()).toEqual(['cyd 248', 'cyd 376', 'cyd 377']);
    expect(progress.filter(({ replayed }) => replayed)).toMatchObject([{ partition: 0, batchId: 1, time: 1000 }]);
    expect(await state(0)).toEqual({ ann: 179, bob: 2, cyd: 377 });
  });
});
