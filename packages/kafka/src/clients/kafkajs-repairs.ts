import { setTimeout as sleep } from 'node:timers/promises';
import { invalidConfig } from '../errors';
import { requireMethods, type Message } from './member';

// KafkaJS 2.2 has two faults that would break exactly-once, and no option turns either off. They are mended on the
// connections of our one consumer. The user's client, and whatever else it makes, stay as they are.

const CLUSTER_FACTORY = 'private:Kafka:createCluster';
const ABORT_MARKER = Buffer.alloc(4);
/** KafkaJS fetches the missing offset again at once. */
const OUT_OF_RANGE_PAUSE_MS = 100;

export interface RawMessage extends Message {
  isControlRecord?: boolean;
  /** A transaction marker, or a record of an aborted transaction. */
  isHidden?: boolean;
  readonly batchContext?: { readonly producerId: string; readonly inTransaction: boolean };
}

export interface FetchedPartition {
  readonly messages: readonly RawMessage[];
  abortedTransactions?: readonly { readonly producerId: string; readonly firstOffset: string }[] | null;
}

interface Broker {
  fetch: (request: unknown) => Promise<{ responses: { partitions: FetchedPartition[] }[] }>;
  offsetCommit: () => Promise<void>;
}

interface Cluster {
  findBroker: (node: unknown) => Promise<Broker>;
}

function factoryKeyOf(client: object): symbol | undefined {
  return Object.getOwnPropertySymbols(client).find((symbol) => symbol.description === CLUSTER_FACTORY);
}

export function isKafkaJs(client: object): boolean {
  return factoryKeyOf(client) !== undefined;
}

/** An answer to a fetch is dropped if `seeks` changed while it was on its way. */
export function repairedConsumer<C>(client: { consumer(config: object): C }, seeks: () => number, config: object): C {
  const key = factoryKeyOf(client) as symbol;
  const createCluster = Reflect.get(client, key) as (options: unknown) => Cluster;
  const mended = new WeakSet<Broker>();
  const clusters: Cluster[] = [];
  const value = (options: unknown): Cluster => {
    const cluster = createCluster(options);
    requireMethods(cluster, 'findBroker');
    clusters.push(cluster);
    const findBroker = cluster.findBroker.bind(cluster);
    cluster.findBroker = async (node) => {
      const broker = await findBroker(node);
      if (!mended.has(broker)) mended.add(mend(broker, seeks));
      return broker;
    };
    return cluster;
  };
  const consumer = (Object.create(client, { [key]: { value } }) as typeof client).consumer(config);
  if (clusters.length > 0) return consumer;
  throw invalidConfig(
    'kafka.client has a consumer() that is bound or wrapped, so its faults cannot be mended. Pass a plain Kafka, or have the wrapper pass `this` on.',
  );
}

function mend(broker: Broker, seeks: () => number): Broker {
  // When an offset is out of range, KafkaJS commits another, whatever autoCommit says. That would erase the commit record.
  broker.offsetCommit = () => sleep(OUT_OF_RANGE_PAUSE_MS);

  const fetch = broker.fetch.bind(broker);
  broker.fetch = async (request) => {
    const before = seeks();
    const answer = await fetch(request);
    if (seeks() !== before) return { ...answer, responses: [] };
    for (const { partitions } of answer.responses) partitions.forEach(markHidden);
    return answer;
  };
  return broker;
}

/**
 * KafkaJS lets aborted records through when aborted transactions overlap: it takes them to be sorted, and notes only one
 * at each record. So its filter is left nothing to do, which also shows us the stretches that hold no row.
 */
export function markHidden(partition: FetchedPartition): void {
  const ahead = (partition.abortedTransactions ?? [])
    .map(({ producerId, firstOffset }) => ({ producerId, first: Number(firstOffset) }))
    .sort((a, b) => b.first - a.first);
  const aborting = new Set<string>();
  for (const message of partition.messages) {
    for (let next = ahead.at(-1); next !== undefined && next.first <= Number(message.offset); next = ahead.at(-1)) {
      aborting.add(next.producerId);
      ahead.pop();
    }
    const { producerId = '', inTransaction = false } = message.batchContext ?? {};
    if (message.isControlRecord === true) {
      if (message.key?.equals(ABORT_MARKER) === true) aborting.delete(producerId);
      message.isControlRecord = false;
      message.isHidden = true;
    } else if (inTransaction && aborting.has(producerId)) message.isHidden = true;
  }
  partition.abortedTransactions = [];
}
