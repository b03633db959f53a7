import type { Headers, OutputRecord } from './output-record';

export interface KafkaRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** In epoch milliseconds. */
  readonly timestamp: number;
  readonly key: Buffer | null;
  /** `null` for a tombstone. */
  readonly value: Buffer | null;
  readonly headers: Headers;
}

export interface Decoding<T> {
  /** Makes a row of a record, or skips it by returning `undefined`. By default it parses the value as JSON, and skips tombstones. */
  decode?: ((record: KafkaRecord) => T | undefined | Promise<T | undefined>) | undefined;
  /**
   * Gets each record for which `decode` threw, which without it stops the query. A record may come again after a failure.
   * What is passed to `send` goes in the batch's transaction, and so is written exactly once.
   */
  onBadRecord?: ((record: KafkaRecord, error: unknown, send: (record: OutputRecord) => void) => unknown) | undefined;
}

