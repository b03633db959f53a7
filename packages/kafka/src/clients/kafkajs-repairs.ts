import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from './member';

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

/** A view of the client whose consumers are mended. An answer is dropped if `seeks` changed while it was on its way. */
export function repaired<T extends object>(client: T, seeks: () => number): T {
  const key = factoryKeyOf(client) as symbol;
  const createCluster = Reflect.get(client, key) as (options: unknown) => Cluster;
  const mended = new WeakSet<Broker>();
  const value = (options: unknown): Cluster => {
    const cluster = createCluster(options);
    const findBroker = cluster.findBroker.bind(cluster);
    cluster.findBroker = async (node) => {
      const broker = await findBroker(node);
      if (!mended.has(broker)) mended.add(mend(broker, seeks));
      return broker;
    };
    return cluster;
  };
  return Object.create(client, { [key]: { value } }) as T;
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
