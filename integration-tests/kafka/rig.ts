import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import type { Stream } from '@statekeep/engine';
import { kafkaSink, startKafkaQuery, type KafkaQuery, type KafkaQueryEvents } from '@statekeep/kafka';
import { read } from '@statekeep/tools';
import { waitUntil } from '../servers/wait';
import { newClient } from './client';
import { Cluster } from './cluster';

export const SESSION_MS = 4000;

/** Emits `word:count` for each word. */
export const counting = (words: Stream<string>) =>
  words
    .groupByKey((word) => word)
    .mapWithState<number, string>((word, _, state) => {
      state.update((state.getOption() ?? 0) + 1);
      return `${word}:${state.get()}`;
    });

export const textSink = (topic: string) =>
  kafkaSink<string>(topic, { key: (row) => row.split(':')[0], value: (row) => row });

type Seen = { [E in keyof KafkaQueryEvents]: KafkaQueryEvents[E][] };
export type Running = KafkaQuery & { seen: Seen };

/** Starts a broker for the enclosing `describe`, and cleans up after each test. */
export function useCluster() {
  const rig = { cluster: undefined as unknown as Cluster, folder: '', newFolder, newJob };
  const queries: KafkaQuery[] = [];
  beforeAll(async () => {
    rig.folder = mkdtempSync(path.join(tmpdir(), 'statekeep-kafka-test-'));
    rig.cluster = await Cluster.start();
  }, 240_000);
  afterEach(() => Promise.all(queries.splice(0).map((query) => query.stop())));
  afterAll(async () => {
    await rig.cluster?.stop();
    rmSync(rig.folder, { recursive: true, force: true });
  });

  function newFolder(): string {
    return path.join(rig.folder, randomUUID());
  }

  /** New topics, a new group and new state, for a query that counts words unless a test says otherwise. */
  async function newJob(partitions = 1) {
    const { cluster } = rig;
    const [topic, output] = await Promise.all([cluster.newTopic(partitions), cluster.newTopic()]);
    const [groupId, checkpointLocation] = [`group-${randomUUID()}`, newFolder()];

    async function start({ kafka, ...options }: { kafka?: object } & Record<string, unknown> = {}): Promise<Running> {
      const query = await startKafkaQuery({
        kafka: { client: newClient(cluster.brokers), groupId, topic, sessionTimeoutMs: SESSION_MS, ...kafka },
        ...{ query: counting, sink: textSink(output), checkpointLocation, stopOnSignals: false },
        ...options,
      });
      queries.push(query);
      const seen: Seen = { progress: [], takeover: [], release: [], retry: [] };
      for (const event of Object.keys(seen) as (keyof Seen)[]) query.on(event, (one) => seen[event].push(one as never));
      return Object.assign(query, { seen });
    }

    /** Waits until the group has committed all that the topic holds. */
    function caughtUp(query: KafkaQuery, input = topic, group = groupId): Promise<void> {
      return whileRunning(query, 'the query has caught up', async () => {
        const ends = await cluster.admin.fetchTopicOffsets(input);
        return (await cluster.committed(group, input)) === ends.reduce((sum, { high }) => sum + Number(high), 0);
      });
    }

    return {
      ...{ topic, output, groupId, checkpointLocation, start, caughtUp },
      send: (words: string) => cluster.sendWords(topic, words),
      rows: async () => (await cluster.read(output)).join(' '),
      state: () => stateIn(checkpointLocation),
      /** Sends the words, runs a worker until it has caught up, and stops it. */
      async run(words: string, options?: Parameters<typeof start>[0]): Promise<Running> {
        if (words !== '') await cluster.sendWords(topic, words);
        const query = await start(options);
        await whileRunning(query, 'it has a partition', () => query.seen.takeover.length > 0);
        await caughtUp(query);
        await query.stop();
        await query.awaitTermination();
        return query;
      },
      /** What a worker fails with. */
      failure: (options?: Parameters<typeof start>[0]) => failureOf(start(options)),
    };
  }

  return rig;
}

/** Waits for a condition, and throws the query's own error if that fails first. */
export async function whileRunning(query: KafkaQuery, what: string, check: () => boolean | Promise<boolean>) {
  const ended = query.awaitTermination();
  ended.catch(() => undefined);
  await waitUntil(what, async () => !query.isActive || (await check()));
  if (!query.isActive) await ended;
}

export function failureOf(query: KafkaQuery | Promise<KafkaQuery>) {
  return Promise.resolve(query)
    .then((started) => started.awaitTermination())
    .then(
      () => Promise.reject(new Error('The query did not fail.')),
      (error) => error,
    );
}

/** The first operator's state, as the offline tools read it. */
export async function stateIn(location: string, config = {}): Promise<Record<string, unknown>> {
  const state = {};
  for await (const { key, value } of read(location, { config, operator: 0 })) {
    if (Object.hasOwn(state, String(key))) throw new Error(`The key ${key} is in two partitions.`);
    state[String(key)] = value;
  }
  return state;
}

/** What a single process emits for these words. */
export function modelOf(words: string): string[] {
  const counts = new Map<string, number>();
  return words.split(' ').map((word) => `${word}:${counts.set(word, (counts.get(word) ?? 0) + 1).get(word)}`);
}
