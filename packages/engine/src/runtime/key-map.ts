import { orderedKeyCodec, show, toBytes, type Key } from '@statekeep/core';
import { invalidArgument } from '../errors';

/** A store's own refusal would suggest a key codec, which operators do not take. */
export function encodeKey(key: unknown): Uint8Array {
  try {
    return orderedKeyCodec.encode(key);
  } catch {
    const remedy =
      key === undefined
        ? 'Check the name of the field, and return null for rows that lack it.'
        : 'Return a string, a number other than NaN, a bigint, a boolean, a valid Date, bytes or null, or for several fields an array of these.';
    throw invalidArgument(`${show(key)} cannot be a key. ${remedy}`);
  }
}

/** A map in which keys are equal when a store takes them to be. It is on every row's path, so it avoids encoding them. */
export class KeyMap<V> {
  private readonly primitives = new Map<Key, V>();
  private readonly objects = new Map<string, V>();

  constructor(private readonly create: (key: Key) => V) {}

  /** The key's value, which is created the first time. */
  obtain(key: Key): V {
    return typeof key === 'object' ? this.find(this.objects, spell(key), key) : this.find(this.primitives, key, key);
  }

  private find<I>(values: Map<I, V>, identity: I, key: Key): V {
    let value = values.get(identity);
    if (value === undefined) values.set(identity, (value = this.create(key)));
    return value;
  }
}

/** No spelling is the start of another, so those of an array's elements can be joined. */
function spell(key: unknown): string {
  if (typeof key === 'string') return `${key.length}"${key}`;
  if (typeof key === 'number') return `${key},`;
  if (key instanceof Date) return `${key.getTime()}@`;
  if (Array.isArray(key)) {
    let spelling = '[';
    for (const element of key) spelling += spell(element);
    return `${spelling}]`;
  }
  const bytes = encodeKey(key);
  // A Date of another realm, as in a test runner, must be spelt like one of ours.
  const decoded = orderedKeyCodec.decode(bytes);
  return decoded instanceof Date ? spell(decoded) : `${bytes.length}#${toBytes(bytes)}`;
}

/** In the stores' order of keys, so that output depends neither on the backend nor on the number of partitions. */
export function sortByKey<T>(items: readonly T[], keyOf: (item: T) => Key): T[] {
  return items
    .map((item) => ({ item, bytes: toBytes(orderedKeyCodec.encode(keyOf(item))) }))
    .sort((a, b) => (a.bytes < b.bytes ? -1 : Number(a.bytes > b.bytes)))
    .map(({ item }) => item);
}
