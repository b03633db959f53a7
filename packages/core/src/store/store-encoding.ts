import { types } from 'node:util';
import type { Codec, Options, Range } from '../contract';
import { toBuffer, toBytes, toUint8Array, type Bytes } from '../encoding/bytes';
import { keyRangeOf, type KeyRange } from '../encoding/key-range';
import { BYTES, decodeKey, encodeKey } from '../encoding/keys';
import { explainLimit, MAX_ENCODED_BYTES, tooLarge } from '../encoding/too-large';
import { decodeValue, encodeValue, VALUE_HEADER } from '../encoding/values';
import { hasCode, invalidArgument, messageOf, show, StateStoreError } from '../errors';
import { valueStart } from '../expiry/record';
import type { BackendClient } from '../versions/backend-client';
import type { VersionRecord } from '../versions/head';

/** The limit is on a key's own bytes, so its tag comes on top. */
const KEY_HEADER = 1;

export type CodecNames = Pick<VersionRecord, 'keyCodec' | 'valueCodec'>;

/** Turns one store's keys, values, ranges and metadata into bytes and back, within the backend's limits. */
export class StoreEncoding<K, V> {
  readonly names: CodecNames;
  /** The size of the records that `valueIn` has decoded. */
  decodedBytes = 0;
  private readonly keyCodec: Codec<K> | undefined;
  private readonly valueCodec: Codec<V> | undefined;
  private readonly maxKeyBytes: number;
  private readonly maxValueBytes: number;

  constructor(
    private readonly client: BackendClient,
    { keyCodec, valueCodec }: Options<K, V>,
  ) {
    this.keyCodec = keyCodec;
    this.valueCodec = valueCodec;
    this.names = { ...(keyCodec && { keyCodec: keyCodec.name }), ...(valueCodec && { valueCodec: valueCodec.name }) };
    const { maxKeyBytes, maxValueBytes } = client.backend.traits;
    this.maxKeyBytes = maxKeyBytes;
    this.maxValueBytes = Math.min(maxValueBytes, MAX_ENCODED_BYTES);
  }

  checkAgainst(record: VersionRecord): void {
    if (record.version === 0) return;
    for (const which of ['keyCodec', 'valueCodec'] as const) {
      const [stored, given] = [record[which], this.names[which]];
      if (stored === given) continue;
      const describe = (name: string | undefined) =>
        name === undefined ? `no ${which}` : `the ${which} ${show(name)}`;
      throw this.client.error(
        'INVALID_ARGUMENT',
        `It was written with ${describe(stored)} and cannot be opened with ${describe(given)}. Pass the same one.`,
      );
    }
  }

  key(key: K): Bytes {
    const bytes = this.unlimitedKey(key);
    if (bytes.length - KEY_HEADER > this.maxKeyBytes)
      throw this.client.named(tooLarge('key', bytes.length - KEY_HEADER, this.maxKeyBytes));
    return bytes;
  }

  /** Only a string in ASCII is as long as its encoding. */
  isVerbatim(key: K, bytes: Bytes): boolean {
    return this.keyCodec === undefined && typeof key === 'string' && bytes.length === KEY_HEADER + key.length;
  }

  record(header: Bytes, value: V): Bytes {
    try {
      const { valueCodec } = this;
      const record =
        valueCodec === undefined || value === undefined
          ? encodeValue(value, header, this.maxValueBytes)
          : header + encodeWith(valueCodec, value, 'value', this.maxValueBytes);
      const size = record.length - header.length;
      if (size <= this.maxValueBytes + (valueCodec === undefined ? VALUE_HEADER : 0)) return record;
      throw tooLarge('value', size, this.maxValueBytes);
    } catch (error) {
      throw this.client.named(explainLimit('value', error));
    }
  }

  keyOf(bytes: Bytes): K {
    try {
      return this.keyCodec === undefined ? (decodeKey(bytes) as K) : decodeWith(this.keyCodec, bytes.slice(KEY_HEADER));
    } catch (error) {
      throw this.client.named(error);
    }
  }

  valueIn(record: Bytes): V {
    this.decodedBytes += record.length;
    try {
      const start = valueStart(record);
      return this.valueCodec === undefined
        ? (decodeValue(record, start) as V)
        : decodeWith(this.valueCodec, record.slice(start));
    } catch (error) {
      throw this.client.named(error);
    }
  }

  /** Metadata lives in the head, in base64, so it gets half of a value's room. */
  metadata(metadata: unknown): Pick<VersionRecord, 'metadata'> {
    if (metadata === undefined) return {};
    const limit = Math.floor(this.maxValueBytes / 2);
    try {
      const bytes = encodeValue(metadata);
      if (bytes.length > limit) throw tooLarge('metadata value', bytes.length, limit);
      return { metadata: toBuffer(bytes).toString('base64') };
    } catch (error) {
      throw this.client.named(explainLimit('metadata value', error));
    }
  }

  range(range: Range<K>): KeyRange & { limit: number } {
    const bounds = keyRangeOf(range, (bound) => this.bound(bound), this.keyCodec !== undefined);
    if (bounds.reverse && !this.client.backend.traits.ordered)
      throw invalidArgument('This backend keeps no key order, so it cannot iterate in reverse.');
    return bounds;
  }

  /** Cutting a bound just past the longest key changes no comparison, and spares the backend an oversized one. */
  private bound(bound: unknown): Bytes {
    const length = KEY_HEADER + this.maxKeyBytes + 1;
    const bytes = types.isUint8Array(bound) ? encodeKey(bound.subarray(0, length)) : this.unlimitedKey(bound as K);
    return bytes.slice(0, length);
  }

  private unlimitedKey(key: K): Bytes {
    try {
      return this.keyCodec === undefined
        ? encodeKey(key)
        : BYTES + encodeWith(this.keyCodec, key, 'key', MAX_ENCODED_BYTES);
    } catch (error) {
      throw this.client.named(explainLimit('key', error));
    }
  }
}

export function metadataOf({ metadata }: VersionRecord): unknown {
  return metadata === undefined ? undefined : decodeValue(toBytes(Buffer.from(metadata, 'base64')));
}

export function encodeWith<T>(codec: Codec<T>, item: T, what: string, limit: number): Bytes {
  let bytes: unknown;
  try {
    bytes = codec.encode(item);
  } catch (cause) {
    const explained = explainLimit(what, cause);
    if (hasCode(explained, 'LIMIT_EXCEEDED')) throw explained;
    throw invalidArgument(`The codec ${show(codec.name)} cannot encode ${show(item)}: ${messageOf(cause)}`, cause);
  }
  if (!types.isUint8Array(bytes))
    throw invalidArgument(`The codec ${show(codec.name)} must encode to a Uint8Array, not to ${show(bytes)}.`);
  if (bytes.length > limit) throw tooLarge(what, bytes.length, limit);
  return toBytes(bytes);
}

export function decodeWith<T>(codec: Codec<T>, bytes: Bytes): T {
  try {
    return codec.decode(toUint8Array(bytes));
  } catch (cause) {
    throw new StateStoreError(
      'CORRUPT',
      `The codec ${show(codec.name)} cannot decode what is stored: ${messageOf(cause)}. Use the codec that wrote it.`,
      { cause },
    );
  }
}
