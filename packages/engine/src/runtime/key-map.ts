import type { Bytes, Key } from '@statekeep/core';
import { encodeKey, keyOrder } from '@statekeep/core/for-engine';
import { invalidArgument, show } from '@statekeep/core/for-packages';

/** A store's own refusal would suggest a key codec, which operators do not take. */
export function bytesOfKey(key: unknown): Bytes {
  try {
    return encodeKey(key);
  } catch {
    const remedy =
      key === undefined
        ? 'Check the name of the field, and return null for rows that lack it.'
        : 'Return a string, a number other than NaN, a bigint, a boolean, a valid Date, bytes or null, or for several fields an array of these.';
    throw invalidArgument(`${show(key)} cannot be a key. ${remedy}`);
  }
}

/** A map in which keys are equal when a store takes them to be. It is on every row's path, so it encodes only objects. */
export class KeyMap<V> {
  private readonly primitives = new Map<Key, V>();
  private readonly objects = new Map<Key, V>();

  /** `create` is given the key's bytes if they are known. */
  constructor(private readonly create: (key: Key, bytes: Bytes | undefined) => V) {}

  /** The key's value, which is created the first time. */
  obtain(key: Key): V {
    const bytes = typeof key === 'object' ? bytesOfKey(key) : undefined;
    const values = bytes === undefined ? this.primitives : this.objects;
    let value = values.get(bytes ?? key);
    if (value === undefined) values.set(bytes ?? key, (value = this.create(key, bytes)));
    return value;
  }
}

/** In the stores' order of keys, so that output depends neither on the backend nor on the number of partitions. */
export function inKeyOrder<T>(items: readonly T[], keyOf: (item: T) => Key): T[] {
  return keyOrder(items.map((item) => encodeKey(keyOf(item)))).map((index) => items[index] as T);
}
