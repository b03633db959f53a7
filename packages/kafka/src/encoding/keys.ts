import type { Key } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { toJson } from './json';

/** A key as a record's key: bytes as they are, a string, number, bigint or boolean as its text, and any other as JSON. */
export function keyBytes(key: Key): Buffer {
  if (typeof key === 'string') return Buffer.from(key);
  if (typeof key === 'number' || typeof key === 'bigint' || typeof key === 'boolean') return Buffer.from(String(key));
  if (ArrayBuffer.isView(key)) return Buffer.from(key.buffer, key.byteOffset, key.byteLength);
  if (typeof key !== 'object') throw invalidArgument(`${show(key)} is not a key.`);
  return Buffer.from(toJson(key));
}

/** Where Kafka's default partitioner puts a record with this key. */
export function defaultPartition(key: Buffer, partitions: number): number {
  return (murmur2(key) & 0x7fffffff) % partitions;
}

const SEED = 0x9747b28c;
const MIX = 0x5bd1e995;

function murmur2(bytes: Buffer): number {
  const tail = bytes.length % 4;
  const whole = bytes.length - tail;
  let hash = SEED ^ bytes.length;
  for (let at = 0; at < whole; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), MIX);
    hash = Math.imul(hash, MIX) ^ Math.imul(word ^ (word >>> 24), MIX);
  }
  if (tail > 0) hash = Math.imul(hash ^ bytes.readUIntLE(whole, tail), MIX);
  hash = Math.imul(hash ^ (hash >>> 13), MIX);
  return hash ^ (hash >>> 15);
}
