import type { Message } from '../member';
import { WireReader } from './wire';

/** The highest that KafkaJS speaks, and so the one in use with every broker that a takeover accepts. */
const FETCH_VERSION = 11;
const ABORT_MARKER = Buffer.alloc(4);
/** Where a record batch has these fields, and the `magic` of the only format that has batches. */
const BATCH = { length: 8, body: 12, magic: 16, lastOffsetDelta: 23, format: 2 };

export interface RawMessage extends Message {
  isControlRecord?: boolean;
  /** A transaction marker, a record of an aborted transaction, or the place of one that was compacted away. */
  isHidden?: boolean;
  readonly batchContext?: { readonly producerId: string; readonly inTransaction: boolean };
}

interface FetchedPartition {
  readonly messages: RawMessage[];
  abortedTransactions?: readonly { readonly producerId: string; readonly firstOffset: string }[] | null;
}

/** As KafkaJS decodes it. */
export interface FetchAnswer {
  readonly responses: readonly { readonly partitions: readonly FetchedPartition[] }[];
}

/**
 * Compaction can empty a batch and keep its header. KafkaJS sees only records, so it would fetch that batch for ever.
 * This gives each partition a message at the last offset that the answer covers.
 */
export function markEnds(answer: FetchAnswer, bytes: Buffer, version: number): void {
  if (version !== FETCH_VERSION) return;
  // Past the throttle time, the error, the session and the number of topics.
  const reader = new WireReader(bytes).skip(4 + 2 + 4 + 4);
  for (const { partitions } of answer.responses) {
    // The topic's name, and the number of its partitions.
    reader.skip(reader.int16() + 4);
    for (const { messages } of partitions) {
      // The partition, its error and three offsets; then the aborted transactions and the preferred replica.
      reader.skip(4 + 2 + 3 * 8);
      reader.skip(Math.max(reader.int32(), 0) * 16 + 4);
      const last = lastOffsetIn(reader.bytes(Math.max(reader.int32(), 0)));
      if (last > Number(messages.at(-1)?.offset ?? -1))
        messages.push({ offset: String(last), timestamp: '0', value: null, isHidden: true });
    }
  }
}

/** Of the whole batches at the start, or -1. A broker cuts the last one short where the fetch is full. */
function lastOffsetIn(batches: Buffer): number {
  let last = -1;
  for (let at = 0; batches[at + BATCH.magic] === BATCH.format;) {
    const end = at + BATCH.body + batches.readInt32BE(at + BATCH.length);
    if (end > batches.length) break;
    last = Number(batches.readBigInt64BE(at)) + batches.readInt32BE(at + BATCH.lastOffsetDelta);
    at = end;
  }
  return last;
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
