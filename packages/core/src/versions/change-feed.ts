import { Budget, MAX_PAGE_BYTES, ROW_OVERHEAD, sizeOfValues, type Pace } from '../backend/paging';
import type { Bytes } from '../encoding/bytes';
import { ALL_KEYS } from '../encoding/key-range';
import type { BackendClient } from './backend-client';
import { historyOf, type Head, type VersionRecord } from './head';
import { Cause, History, type Chunk, type ChunkCache } from './history';
import { VersionView } from './view';

export interface EncodedChange {
  readonly version: number;
  readonly key: Bytes;
  readonly record: Bytes | undefined;
  readonly expired: boolean;
}

/** Small versions are resolved together, up to this many chunks. Each window costs a pass over the later histories. */
const WINDOW_CHUNKS = 128;

/** Histories hold what keys were, not what they became. So the feed takes a version's keys from its history, and reads them. */
export async function* readChanges(
  client: BackendClient,
  cache: ChunkCache,
  head: Head,
  records: readonly VersionRecord[],
): AsyncGenerator<EncodedChange[]> {
  const open = (record: VersionRecord): Version => ({
    view: new VersionView(client, cache, head, record),
    history: new History(client, cache, head.generation, historyOf(record)),
  });

  const [first] = records;
  if (first?.restored === true) {
    for await (const rows of open(first).view.scan(ALL_KEYS)) {
      yield rows.map(([key, record]) => ({ version: first.version, key, record, expired: false }));
    }
  }

  const pace = client.pace('entries');
  for (const window of windowsOf(records)) {
    const versions = window.map(open);
    const together = versions.length > 1 ? await changesTogether(versions, pace) : undefined;
    if (together !== undefined) yield* together;
    else for (const version of versions) yield* changesInPages(version, pace);
  }
}

interface Version {
  readonly view: VersionView;
  readonly history: History;
}

/** Through the view, so that a history that was pruned meanwhile is reported as such. */
function chunkOf({ view, history }: Version, index: number): Promise<Chunk> {
  return view.withLayers(() => history.chunk(index));
}

async function* changesInPages(one: Version, pace: Pace): AsyncGenerator<EncodedChange[]> {
  const { version, chunks } = one.view.record;
  for (let index = 0; index < chunks; index++) {
    const { keys: all, causes: allCauses } = await chunkOf(one, index);
    const keys = all.filter((_, i) => allCauses[i] !== Cause.Refresh);
    const causes = allCauses.replaceAll(Cause.Refresh, '');
    for await (const { from, values } of one.view.getInPages(keys, pace)) {
      yield values.map((record, i) => ({
        version,
        key: keys[from + i] as Bytes,
        record,
        expired: causes[from + i] === Cause.Expiry,
      }));
    }
  }
}

/**
 * Reads the keys of some versions at the last, and walks back to learn what each earlier one made them.
 * It returns nothing if that is too much to hold.
 */
async function changesTogether(versions: readonly Version[], pace: Pace): Promise<EncodedChange[][] | undefined> {
  const budget = new Budget(2 * MAX_PAGE_BYTES);
  const chunks = [];
  for (const one of versions) {
    const { version, chunks: count } = one.view.record;
    for (let index = 0; index < count; index++) {
      const chunk = await chunkOf(one, index);
      budget.spend(sizeOfValues(chunk.keys) + sizeOfValues(chunk.befores) + chunk.keys.length * ROW_OVERHEAD);
      if (budget.spent) return undefined;
      chunks.push({ version, chunk });
    }
  }
  const keys = [...new Set(chunks.flatMap(({ chunk }) => chunk.keys))];
  const state = new Map<Bytes, Bytes | undefined>();
  for await (const { from, values } of (versions.at(-1) as Version).view.getInPages(keys, pace)) {
    budget.spend(sizeOfValues(values));
    if (budget.spent) return undefined;
    values.forEach((value, i) => state.set(keys[from + i] as Bytes, value));
  }
  return chunks
    .reverse()
    .map(({ version, chunk }) => undo(state, version, chunk))
    .reverse();
}

/** Takes `state` back to before the chunk, and returns the changes that the chunk made. */
function undo(
  state: Map<Bytes, Bytes | undefined>,
  version: number,
  { keys, befores, causes }: Chunk,
): EncodedChange[] {
  const changes: EncodedChange[] = [];
  keys.forEach((key, i) => {
    if (causes[i] !== Cause.Refresh)
      changes.push({ version, key, record: state.get(key), expired: causes[i] === Cause.Expiry });
    state.set(key, befores[i]);
  });
  return changes;
}

/** A window is a run of versions that have changes. A large version has one to itself. */
function* windowsOf(records: readonly VersionRecord[]): Generator<VersionRecord[]> {
  let window: VersionRecord[] = [];
  let size = 0;
  for (const record of records) {
    if (size > 0 && size + record.chunks > WINDOW_CHUNKS) {
      yield window;
      [window, size] = [[], 0];
    }
    if (record.chunks > 0) window.push(record);
    size += record.chunks;
  }
  if (size > 0) yield window;
}
