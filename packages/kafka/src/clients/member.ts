import { invalidConfig } from '@statekeep/core/for-packages';
import type { Headers, OutputRecord } from '../api/output-record';

/** One worker's place in the consumer group. It hides what differs from client to client. */
export interface Member {
  readonly admin: Admin;
  /** The member never commits an offset by itself, and reads only committed records. */
  join(listener: GroupListener): Promise<void>;
  leave(): Promise<void>;
  /** Whether the group still gives the partition to this member. After a stall, the last assignment does not tell. */
  isAssignee(partition: number): Promise<boolean>;
  /** The group's offset. It rejects with `UNSTABLE_OFFSET_COMMIT` while a transaction may still change it. */
  stableOffset(partition: number): Promise<GroupOffset>;
  pause(partition: number): void;
  resume(partition: number): void;
  /** No record that was fetched before this call is delivered after it. */
  seek(partition: number, offset: number): void;
  /** Fences every earlier producer with the id, and resolves once their last transaction has ended one way or the other. */
  openProducer(transactionalId: string): Promise<Producer>;
}

export interface GroupListener {
  assigned(partition: number): void;
  revoked(partition: number): void;
  fetched(partition: number, fetched: Fetched): void;
  /** The client has given up. */
  failed(error: unknown): void;
}

/** A stretch of a partition. It may overlap those before it. */
export interface Fetched {
  readonly messages: readonly Message[];
  /** The offset after it. Transaction markers and aborted records may lie between the last message and this. */
  readonly end: number;
  /** The partition's first offset, from a client that jumps there when records were deleted. */
  readonly logStart?: number;
}

export interface Message {
  readonly offset: string;
  readonly timestamp: string;
  readonly key?: Buffer | null;
  readonly value: Buffer | null;
  readonly headers?: Headers | undefined;
}

export interface GroupOffset {
  readonly partition: number;
  readonly offset: string;
  readonly metadata: string | null;
}

/** After any failure it is of no further use. */
export interface Producer {
  /** Begins a transaction that holds this offset. */
  begin(offset: GroupOffset): Promise<Transaction>;
  close(): Promise<void>;
}

export interface Transaction {
  send(batch: { topic: string; messages: Omit<OutputRecord, 'topic'>[] }): Promise<unknown>;
  commit(): Promise<void>;
  abort(): Promise<void>;
}

export interface ClientConnection {
  connect(): Promise<void>;
  disconnect(): Promise<void>;
}

export interface Admin extends ClientConnection {
  fetchOffsets(request: { groupId: string; topics: string[] }): Promise<{ partitions: GroupOffset[] }[]>;
  fetchTopicOffsets(topic: string): Promise<{ partition: number; low: string; high: string }[]>;
}

/** What the clients' consumers have in common. */
export interface Consumer extends ClientConnection {
  subscribe(subscription: { topics: string[] }): Promise<void>;
  pause(partitions: { topic: string; partitions: number[] }[]): unknown;
  resume(partitions: { topic: string; partitions: number[] }[]): unknown;
  seek(place: { topic: string; partition: number; offset: string }): void;
}

/** A resumed partition waits for the fetch that is under way, so that must be short. */
export const MAX_FETCH_WAIT_MS = 100;

export const KNOWN_CLIENTS =
  'kafka.client must be a Kafka from kafkajs 2.2, or a KafkaJS.Kafka from @confluentinc/kafka-javascript 1.11.';

/** Refuses a release of a client that lacks something its adapter relies on. */
export function requireMethods(part: object, ...names: string[]): void {
  const missing = names.find((name) => typeof Reflect.get(part, name) !== 'function');
  if (missing !== undefined) throw invalidConfig(`${KNOWN_CLIENTS} This one is another release: it has no ${missing}.`);
}

/** Connects and prepares, or else leaves no connection open. */
export async function connected(connection: ClientConnection, prepare?: () => Promise<void>): Promise<void> {
  try {
    await connection.connect();
    await prepare?.();
  } catch (error) {
    await connection.disconnect().catch(() => undefined);
    throw error;
  }
}
