import type { Channel } from '../backend/channel';
import type { Bytes } from '../encoding/bytes';
import { historyOf, type Head, type VersionRecord } from './head';
import { Cause, History, type Chunk, type ChunkCache } from './history';
import { ALL_KEYS, VersionView } from './view';

export interface StoredChange {
  readonly version: number;
  readonly key: Bytes;
  readonly record: Bytes | undefined;
  readonly expired: boolean;
}

/** How many chunks are resolved together. Each window costs a pass over the later histories, and is held in memory. */
const WINDOW_CHUNKS = 128;

/** Some chunks of one version's history. */
interface Slice {
  readonly record: VersionRecord;
  readonly from: number;
  readonly to: number;
}

/**
 * Histories hold what keys were, not what they became. So the feed reads a window's keys at its last version,
 * and walks back through the window to learn what each earlier version made them.
 */
export async function* readChanges(
  channel: Channel,
  cache: ChunkCache,
  head: Head,
  records: readonly VersionRecord[],
): AsyncGenerator<StoredChange[]> {
  const viewOf = (record: VersionRecord) => new VersionView(channel, cache, head, record);

  const [first] = records;
  if (first?.restored === true) {
    for await (const rows of viewOf(first).scan(ALL_KEYS)) {
      yield rows.map(([key, record]) => ({ version: first.version, key, record, expired: false }));
    }
  }

  for (const window of windowsOf(records)) {
    // Through a view, so that a history that was pruned meanwhile is reported as such.
    const chunks = await viewOf((window[0] as Slice).record).withLayers(async () => {
      const loaded = [];
      for (const { record, from, to } of window) {
        const history = new History(channel, cache, head.generation, historyOf(record));
        for (let index = from; index < to; index++)
          loaded.push({ version: record.version, chunk: await history.chunk(index) });
      }
      return loaded;
    });
    const keys = [...new Set(chunks.flatMap(({ chunk }) => chunk.keys))];
    const values = await viewOf((window.at(-1) as Slice).record).get(keys);
    const state = new Map(keys.map((key, i) => [key, values[i]]));
    yield* chunks
      .reverse()
      .map(({ version, chunk }) => undo(state, version, chunk))
      .reverse();
  }
}

/** Takes `state` back to before the chunk, and returns the changes that the chunk made. */
function undo(state: Map<Bytes, Bytes | undefined>, version: number, { keys, befores, causes }: Chunk): StoredChange[] {
  const changes: StoredChange[] = [];
  keys.forEach((key, i) => {
    if (causes[i] !== Cause.Refresh)
      changes.push({ version, key, record: state.get(key), expired: causes[i] === Cause.Expiry });
    state.set(key, befores[i]);
  });
  return changes;
}

/** A window is a run of whole versions, or a part of one version that is too large for that. */
function* windowsOf(records: readonly VersionRecord[]): Generator<Slice[]> {
  let window: Slice[] = [];
  let size = 0;
  for (const record of records) {
    if (size > 0 && size + record.chunks > WINDOW_CHUNKS) {
      yield window;
      [window, size] = [[], 0];
    }
    if (record.chunks > WINDOW_CHUNKS) {
      for (let from = 0; from < record.chunks; from += WINDOW_CHUNKS) {
        yield [{ record, from, to: Math.min(from + WINDOW_CHUNKS, record.chunks) }];
      }
    } else if (record.chunks > 0) {
      window.push({ record, from: 0, to: record.chunks });
      size += record.chunks;
    }
  }
  if (size > 0) yield window;
}
