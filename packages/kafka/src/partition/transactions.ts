import type { OutputRecord } from '../api/output-record';
import type { Producer } from '../clients/member';
import { encodeRecord, type CommitRecord } from '../encoding/commit-record';
import type { PartitionContext } from './context';

/** KafkaJS makes one record batch of all that a send has for a partition, and by default a broker takes 1 MiB. */
const MAX_SEND_BYTES = 512 * 1024;
const RECORD_OVERHEAD = 32;
/** Its cost for a send grows with the square of the records in it. */
const MAX_SEND_RECORDS = 1000;

/** A partition's transactional producer. Its id is the same on every worker, so that opening it fences the last one. */
export class Transactions {
  private constructor(
    private readonly producer: Producer,
    private readonly partition: number,
  ) {}

  static async open({ member, options, partition }: PartitionContext): Promise<Transactions> {
    return new Transactions(
      await member.openProducer(`statekeep:${options.groupId}:${options.topic}:${partition}`),
      partition,
    );
  }

  /** Commits the record as the group's offset, and the output with it, all or nothing. */
  async commit(record: CommitRecord, output: readonly OutputRecord[] = []): Promise<void> {
    const offset = { partition: this.partition, offset: String(record.offset), metadata: encodeRecord(record) };
    const transaction = await this.producer.begin(offset);
    try {
      for (const send of sendsOf(output)) await transaction.send(send);
    } catch (error) {
      // Left open, it would hold up the output's readers until the next takeover.
      await transaction.abort().catch(() => undefined);
      throw error;
    }
    await transaction.commit();
  }

  close(): Promise<void> {
    return this.producer.close();
  }
}

/** Runs of records with one topic, in order, and none too large to send. */
function* sendsOf(output: readonly OutputRecord[]) {
  let send: { topic: string; messages: Omit<OutputRecord, 'topic'>[] } | undefined;
  let bytes = 0;
  for (const { topic, key = null, value, headers } of output) {
    const size = RECORD_OVERHEAD + sizeOf(key) + sizeOf(value) + (headers ? sizeOf(Object.entries(headers)) : 0);
    if (send?.topic !== topic || bytes + size > MAX_SEND_BYTES || send.messages.length === MAX_SEND_RECORDS) {
      if (send !== undefined) yield send;
      send = { topic, messages: [] };
      bytes = 0;
    }
    send.messages.push(headers ? { key, value, headers } : { key, value });
    bytes += size;
  }
  if (send !== undefined) yield send;
}

type Sized = Buffer | string | null | undefined | Sized[];

function sizeOf(part: Sized): number {
  if (Array.isArray(part)) return part.reduce((sum: number, one) => sum + sizeOf(one), 0);
  return part === null || part === undefined ? 0 : Buffer.byteLength(part);
}
