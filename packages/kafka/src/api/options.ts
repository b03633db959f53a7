import { readCoreSettings, readSettings, setting, type Config, type Key, type Setting } from '@statekeep/core';
import { flattenConfig, invalidConfig, MAX_TIMER_MS, show } from '@statekeep/core/for-packages';
import type { Sink, Stream } from '@statekeep/engine';
import { planOf, unboundStream } from '@statekeep/engine/for-kafka';
import type { Decoding } from './input-record';
import { RECORD_OF, type KafkaSink } from './kafka-sink';

/** A `Kafka` from `kafkajs`, or a `KafkaJS.Kafka` from `@confluentinc/kafka-javascript`. */
export interface KafkaClient {
  consumer(config: never): unknown;
  producer(config: never): unknown;
  admin(): unknown;
}

export interface KafkaSettings {
  client: KafkaClient;
  groupId: string;
  topic: string;
  /** Where a partition with no offset and no state begins. `earliest` by default. */
  startFrom?: 'earliest' | 'latest';
  /** For one partition. 10,000 by default. */
  maxRowsPerBatch?: number;
  /** The least time from the start of one of a partition's batches to the next, unless a full one waits. 0 by default. */
  lingerMs?: number;
  /** 30,000 by default. */
  sessionTimeoutMs?: number;
  /** 60,000 by default. */
  transactionTimeoutMs?: number;
  /** How often in a row a partition is taken over again after a failure, before the worker fails. 10 by default. */
  retries?: number;
  /** With `false`, records that Kafka deleted before they were read are skipped. */
  failOnDataLoss?: boolean;
  /** Where to go on when there is state, but the group's offsets have expired or were reset. By default the query stops. */
  recoverFrom?: 'state' | 'offsets';
  /** More options for the client's `consumer()`, in its own spelling. */
  consumer?: object;
  /** More options for the client's `producer()`, in its own spelling. */
  producer?: object;
}

/** These, mixed with the keys of a `Config`. As there, the keys under `kafka` may be flat and their values may be strings. */
export interface KafkaQueryOptions<T, R> extends Config, Decoding<T> {
  kafka?: Partial<KafkaSettings>;
  /** Builds the query on the topic's rows. */
  query: (rows: Stream<T>) => Stream<R>;
  /** A `kafkaSink`, or a function that gives each partition one of the engine's sinks. */
  sink: KafkaSink<NoInfer<R>> | ((partition: number) => Sink<NoInfer<R>>);
  /** The partition that the topic's producers give a grouping key, if not by Kafka's default partitioner. */
  partitionOf?:
    ((key: Key, origin: { partitions: number; partition: number; operatorId: number }) => number) | undefined;
  /** Whether SIGINT and SIGTERM stop the worker after its current batches. True by default. */
  stopOnSignals?: boolean;
}

const object: Setting<object> = {
  expected: 'an object',
  parse: (raw) => (typeof raw === 'object' && raw !== null ? raw : undefined),
};

const TYPES = {
  client: object,
  groupId: setting.text,
  topic: setting.text,
  startFrom: setting.choice('earliest', 'latest'),
  maxRowsPerBatch: setting.integer(1),
  lingerMs: setting.integer(0, MAX_TIMER_MS),
  sessionTimeoutMs: setting.integer(100, MAX_TIMER_MS),
  transactionTimeoutMs: setting.integer(1000, MAX_TIMER_MS),
  retries: setting.integer(0),
  failOnDataLoss: setting.boolean,
  recoverFrom: setting.choice('state', 'offsets'),
  consumer: object,
  producer: object,
} satisfies Record<keyof KafkaSettings, Setting<unknown>>;

export type CheckedOptions = ReturnType<typeof readOptions>;

export function readOptions(given: KafkaQueryOptions<unknown, unknown>) {
  const { query, sink, decode, onBadRecord, partitionOf, ...others } = Object(given) as typeof given;
  for (const [name, value] of Object.entries<unknown>({ query, decode, onBadRecord, partitionOf })) {
    if (typeof value !== 'function' && (value !== undefined || name === 'query'))
      throw invalidConfig(`${name} must be a function, not ${show(value)}.`);
  }
  if (typeof sink !== 'function' && !(RECORD_OF in Object(sink))) {
    throw invalidConfig(
      'sink must be kafkaSink(topic), or a function that makes a sink for a partition, such as (partition) => fileSink(`out/${partition}`).',
    );
  }

  const kafka = readKafkaSettings(others);
  const { stopOnSignals = true, ...flat } = flattenConfig(others);
  const stops = setting.boolean.parse(stopOnSignals);
  if (stops === undefined) throw invalidConfig(`stopOnSignals must be true or false, not ${show(stopOnSignals)}.`);
  const config = { queryName: kafka.groupId, ...Object.fromEntries(Object.entries(flat).filter(isForTheProvider)) };
  const settings = readCoreSettings(config);
  if (settings.minBatchesToRetain === 1)
    throw invalidConfig('minBatchesToRetain must be at least 2, because recovery may go back one version.');

  const plan = planOf(query(unboundStream()));
  if (plan.sources.some(({ source }) => source !== undefined))
    throw invalidConfig('query must build on the stream that it is given, and on no other source.');
  if (plan.recorded.length > 0 && typeof sink === 'function') {
    throw invalidConfig(
      'A mapAsync before a stateful operator needs a kafkaSink. Another sink could keep the results of a batch whose replay gives others.',
    );
  }
  return { ...kafka, plan, sink, decode, onBadRecord, partitionOf, stopOnSignals: stops, config, settings };
}

function isForTheProvider([key]: [string, unknown]): boolean {
  if (key === 'partitions') throw invalidConfig("The topic's partitions are the state's. Remove partitions.");
  if (/^trigger(\.|$)/.test(key))
    throw invalidConfig('A query on Kafka has no trigger. To have fewer batches, set kafka.lingerMs.');
  return !key.startsWith('kafka.');
}

function readKafkaSettings(config: Config) {
  const { client, groupId, topic, ...rest } = readSettings(config, 'kafka', TYPES);
  if (client === undefined || groupId === undefined || topic === undefined)
    throw invalidConfig('A query on Kafka needs kafka.client, kafka.groupId and kafka.topic.');
  const { sessionTimeoutMs = 30_000 } = rest;
  return {
    ...{ startFrom: 'earliest', maxRowsPerBatch: 10_000, lingerMs: 0, transactionTimeoutMs: 60_000, retries: 10 },
    ...{ failOnDataLoss: true, consumer: {}, producer: {} },
    ...rest,
    ...{ client, groupId, topic, sessionTimeoutMs, heartbeatMs: Math.ceil(sessionTimeoutMs / 10) },
  };
}
