import type { Key } from '@statekeep/core';
import { checkOptionNames, invalidArgument, show } from '@statekeep/core/for-packages';
import { toJson } from '../encoding/json';
import { keyBytes } from '../encoding/keys';
import { checkedRecord, type Headers, type OutputRecord } from './output-record';

export interface KafkaSinkOptions<T> {
  /** The record's key, which picks its partition. A query that reads the topic can group by the same key. */
  key?: (row: T) => Key;
  /** By default the row as JSON. `null` makes a tombstone. */
  value?: (row: T) => Uint8Array | string | null;
  headers?: (row: T) => Headers;
}

/** A key that the package does not export, so that only `kafkaSink` makes a sink and its records are always checked. */
export const RECORD_OF = Symbol('recordOf');

/** Output that is committed in one transaction with the input's offsets. */
export interface KafkaSink<T> {
  readonly topic: string;
  readonly [RECORD_OF]: (row: T) => OutputRecord;
}

/** Writes each row to a topic, exactly once for readers with `read_committed`. */
export function kafkaSink<T>(topic: string, options: KafkaSinkOptions<T> = {}): KafkaSink<T> {
  if (typeof topic !== 'string' || topic === '') throw invalidArgument(`kafkaSink needs a topic, not ${show(topic)}.`);
  checkOptionNames('kafkaSink', options, ['key', 'value', 'headers']);
  for (const [name, given] of Object.entries<unknown>({ ...options })) {
    if (given !== undefined && typeof given !== 'function')
      throw invalidArgument(`kafkaSink takes a function as ${name}, not ${show(given)}.`);
  }
  const { key, value = toJson, headers } = options;
  return {
    topic,
    [RECORD_OF]: (row) =>
      checkedRecord({ topic, key: key && keyBytes(key(row)), value: value(row), headers: headers?.(row) }),
  };
}
