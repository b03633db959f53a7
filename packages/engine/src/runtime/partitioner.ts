import type { Key } from '@statekeep/core';
import { bytesOfKey } from './key-map';

/**
 * The partition that holds a grouping key. This is a stored format and can never change: 32-bit FNV-1a
 * of the encoded key, then MurmurHash3's finalizer because FNV's low bits are weak, modulo the number of partitions.
 */
export function partitionOf(key: Key, partitions: number, bytes = bytesOfKey(key)): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < bytes.length; i++) hash = Math.imul(hash ^ bytes.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return ((hash ^ (hash >>> 16)) >>> 0) % partitions;
}
