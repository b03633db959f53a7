import { bytesCodec, type Codec, type StateStoreProvider } from '@statekeep/core';
import type { PlacedStore, StoreDescription } from '../metadata/description';

/** The options that open a store without the user's codec: its values are then the bytes that the codec wrote. */
export function rawOptions({ valueCodec }: StoreDescription): { valueCodec?: Codec<unknown> } {
  return valueCodec === undefined ? {} : { valueCodec: { ...bytesCodec, name: valueCodec } };
}

/** Streams one version into a store that has none, with its commit id, metadata and touch times. */
export async function copyStore(
  from: StateStoreProvider,
  to: StateStoreProvider,
  { id, description }: PlacedStore,
  at: { version: number; commitId: string; now: number },
): Promise<void> {
  const options = { ...rawOptions(description), commitId: at.commitId, now: at.now };
  await using source = await from.getReadStore(id, at.version, options);
  await to.restore(id, at.version, source.entries(), { ...options, metadata: source.metadata });
}
