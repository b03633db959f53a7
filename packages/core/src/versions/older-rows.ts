import { Budget, MAX_PAGE_BYTES } from '../backend/paging';
import { compareBytes, lowerBound, successor, type Bytes } from '../encoding/bytes';
import type { KeyRange } from '../encoding/key-range';
import type { Extent, History } from './history';

// Layers are the histories of the versions after some version, oldest first. Of a key that several have, the oldest says what it held.

/** What the keys in `range` held, if any layer has changed them. The map is in no order. */
export interface OlderRows {
  readonly rows: Map<Bytes, Bytes | undefined>;
  readonly range: KeyRange;
}

/** One chunk of one layer. */
interface Place {
  readonly rank: number;
  readonly index: number;
  readonly extent: Extent;
  /** The bound at which a range that goes in the scan's direction would stop just short of the chunk. */
  readonly edge: Bytes;
}

/** Lays the layers over the live values of `keys`. With `paged` it answers for the first few only, if all would be too large. */
export async function olderValues(
  keys: readonly Bytes[],
  live: readonly (Bytes | undefined)[],
  layers: readonly History[],
  paged: boolean,
): Promise<readonly (Bytes | undefined)[]> {
  if (layers.length === 0) return live;
  const older = new Map<Bytes, Bytes | undefined>();
  const budget = new Budget(paged && keys.length > 1 ? MAX_PAGE_BYTES : Infinity);
  let unchanged: readonly Bytes[] = keys.toSorted(compareBytes);
  for (const layer of layers) {
    unchanged = await layer.lookUp(unchanged, older, budget);
    if (!budget.spent) continue;
    // They were found in the layers' order, and a page has to go in that of the keys.
    const count = Math.min(older.size, keys.length >> 1);
    older.clear();
    return olderValues(keys.slice(0, count), live.slice(0, count), layers, paged);
  }
  return keys.map((key, i) => (older.has(key) ? older.get(key) : live[i]));
}

/** Reads as much from the start of `wanted` as the budget allows, and besides that at most one small chunk of each layer. */
export async function olderRows(layers: readonly History[], wanted: KeyRange, budget: Budget): Promise<OlderRows> {
  const { places, range } = await choosePlaces(layers, wanted, budget);
  const rows = new Map<Bytes, Bytes | undefined>();
  for (const { rank, index, extent } of places.sort((a, b) => a.rank - b.rank)) {
    // A large value has a chunk to itself, and a key that is often written has one in many layers.
    if (extent.rows === 1 && rows.has(extent.first)) continue;
    const { keys, befores } = await (layers[rank] as History).chunk(index);
    for (let i = lowerBound(keys, range.gte), end = lowerBound(keys, range.lt); i < end; i++)
      if (!rows.has(keys[i] as Bytes)) rows.set(keys[i] as Bytes, befores[i]);
  }
  return { rows, range };
}

/** Takes the chunks of all layers in the order in which a scan comes to them, and ends the range where the budget does. */
async function choosePlaces(
  layers: readonly History[],
  wanted: KeyRange,
  budget: Budget,
): Promise<{ places: Place[]; range: KeyRange }> {
  const { gte, lt, reverse } = wanted;
  const direction = reverse ? -1 : 1;
  const waiting: Place[] = [];
  async function enqueue(rank: number, index: number): Promise<void> {
    const layer = layers[rank] as History;
    if (index < 0 || index >= layer.ref.chunks) return;
    const extent = await layer.extent(index);
    if (extent.first < lt && extent.last >= gte)
      waiting.push({ rank, index, extent, edge: reverse ? successor(extent.last) : extent.first });
  }
  for (const [rank, layer] of layers.entries()) {
    const index = await layer.search(reverse ? ({ first }) => first >= lt : ({ last }) => last >= gte);
    await enqueue(rank, reverse ? index - 1 : index);
  }

  const places: Place[] = [];
  for (;;) {
    const place = waiting.sort((a, b) => direction * compareBytes(b.edge, a.edge)).pop();
    if (place === undefined) return { places, range: wanted };
    const { rank, index, extent, edge } = place;
    const ahead = direction * compareBytes(edge, reverse ? lt : gte);
    if (ahead > 0 && budget.spent) return { places, range: { ...wanted, [reverse ? 'gte' : 'lt']: edge } };
    if (ahead >= 0) budget.spend(extent.bytes, extent.rows);
    places.push(place);
    await enqueue(rank, index + direction);
  }
}
