import { types } from 'node:util';
import { bytesCodec, jsonCodec, msgpackCodec, orderedKeyCodec, type Codec } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { Transform } from '../format';

const OURS: readonly Codec<unknown>[] = [jsonCodec, msgpackCodec, orderedKeyCodec];

/** Picks a store's codec by the name that the store has recorded. */
export type CodecChoice = (name: string) => Codec<unknown>;

/** Gives the stored bytes as they are. */
export const raw: CodecChoice = (name) => ({ ...bytesCodec, name });

/** Decodes where the codec is one of core's. The tools do not have the user's own. */
export const readable: CodecChoice = (name) => OURS.find((codec) => codec.name === name) ?? raw(name);

export function isRaw(codec: Codec<unknown> | undefined): boolean {
  return codec?.decode === bytesCodec.decode;
}

/** The codec that reads a store's values for a transform, and the one that writes what it returns. */
export function codecsOf({ sourceCodec, valueCodec }: Partial<Transform>, recorded: string | undefined) {
  const [source, wanted] = [checkedCodec('sourceCodec', sourceCodec), checkedCodec('valueCodec', valueCodec)];
  if (source !== undefined && source.name !== recorded) {
    const has = recorded === undefined ? 'no codec' : `the codec ${show(recorded)}`;
    throw invalidArgument(`The transform's sourceCodec is ${show(source.name)}, and the store has ${has}.`);
  }
  const from =
    recorded === undefined ? undefined : (source ?? (wanted?.name === recorded ? wanted : readable(recorded)));
  return { from, to: valueCodec === undefined ? from : wanted };
}

function checkedCodec(exportName: string, given: unknown): Codec<unknown> | undefined {
  if (given === undefined || given === null) return undefined;
  const { name, encode, decode } = given as Partial<Codec<unknown>>;
  if (typeof name === 'string' && typeof encode === 'function' && typeof decode === 'function')
    return given as Codec<unknown>;
  throw invalidArgument(`The transform's ${exportName} must have a name, encode and decode, unlike ${show(given)}.`);
}

export function encodedWith(codec: Codec<unknown>, value: unknown): Uint8Array {
  const bytes: unknown = codec.encode(value);
  // A codec may use its buffer again for the next value.
  if (types.isUint8Array(bytes)) return new Uint8Array(bytes);
  throw invalidArgument(
    `the store has the codec ${show(codec.name)}, so a value must be its bytes, not ${show(bytes)}.`,
  );
}
