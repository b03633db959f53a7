import { bytesCodec, jsonCodec, msgpackCodec, orderedKeyCodec, type Codec } from '@statekeep/core';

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
