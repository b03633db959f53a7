import type { Settings } from '../config/core-settings';
import { checkTime } from '../store/arguments';
import type { CacheRing } from '../store/cache-ring';
import type { ChunkCache } from '../versions/history';

/** What all the stores of one provider share. */
export interface ProviderContext {
  readonly settings: Settings;
  /** Tells this provider's claims from all others. */
  readonly providerId: string;
  readonly retained: number;
  readonly chunks: ChunkCache;
  /** Absent if records are not cached. */
  readonly cache: CacheRing | undefined;
}

/** The clock of a store that was opened with `now`, or without. */
export function clockOf({ settings }: ProviderContext, now: number | undefined): () => number {
  const { clock } = settings;
  return now === undefined ? () => checkTime('What clock returns', clock()) : () => now;
}
