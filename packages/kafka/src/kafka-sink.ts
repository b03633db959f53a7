import { show, type Key } from '@statekeep/core';
import { invalidArgument } from './errors';
import { keyBytes, toJson } from './keys';
import type { Headers, OutputRecord } from './records';

export interface KafkaSinkOptions<T> {
  /** The record's key, which picks its partition. A query that reads the topic can group by the same key. */
  key?: (row: T) => Key;
  /** By default the row as JSON. `null` makes a tombstone. */
  value?: (row: T) => Uint8Array | string | null;
  headers?: (row: T) => Headers;
}

/** Output that is committed in one transaction with the input's offsets. */
export interface KafkaSink<T> {
  readonly topic: string;
  readonly recordOf: (row: T) => OutputRecord;
}

/** Writes each row to a topic, exactly once for readers with `read_committed`. */
export function kafkaSink<T>(topic: string, options: KafkaSinkOptions<T> = {}): KafkaSink<T> {
  if (typeof topic !== 'string' || topic === '') throw invalidArgument(`kafkaSink needs a topic, not ${show(topic)}.`);
  for (const [name, given] of Object.entries<unknown>({ ...options })) {
    if (!['key', 'value', 'headers'].includes(name) || (given !== undefined && typeof given !== 'function'))
      throw invalidArgument(`kafkaSink takes the functions key, value and headers, not ${name}: ${show(given)}.`);
  }
  const { key, value = toJson, headers } = options;
  return {
    topic,
    recordOf: (row) => ({ topic, key: key && keyBytes(key(row)), value: valueOf(value(row)), headers: headers?.(row) }),
  };
}

function valueOf(value: unknown): Buffer | string | null {
  if (typeof value === 'string' || value === null) return value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  throw invalidArgument(`A record's value must be a string, bytes or null, not ${show(value)}.`);
}
