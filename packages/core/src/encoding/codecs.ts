import type { Codec } from '../contract';
import { asBuffer, toBytes, toUint8Array } from './bytes';
import { decodeKey, encodeKey } from './keys';
import { decodeValue, encodeValue } from './values';

/** Stores bytes as they are. */
export const bytesCodec: Codec<Uint8Array> = {
  name: 'bytes',
  encode: (bytes) => bytes,
  decode: (bytes) => bytes,
};

/** Stores `JSON.stringify` of an item. As keys, objects with the same fields in another order are distinct. */
export const jsonCodec: Codec<unknown> = {
  name: 'json',
  encode(item) {
    const json = JSON.stringify(item) as string | undefined;
    if (json === undefined) throw new TypeError(`JSON cannot hold a value of type ${typeof item}`);
    return Buffer.from(json);
  },
  decode: (bytes) => JSON.parse(asBuffer(bytes).toString()) as unknown,
};

/** The built-in encoding of keys, for use inside other codecs. Equal keys give equal bytes, which sort as the keys do. */
export const orderedKeyCodec: Codec<unknown> = {
  name: 'ordered-key',
  encode: (key) => toUint8Array(encodeKey(key)),
  decode: (bytes) => decodeKey(toBytes(bytes)),
};

/** The built-in encoding of values, for use inside other codecs. */
export const msgpackCodec: Codec<unknown> = {
  name: 'msgpack',
  encode: (value) => toUint8Array(encodeValue(value)),
  decode: (bytes) => decodeValue(toBytes(bytes)),
};
