import { LRUCache } from 'lru-cache';
import type { Row } from '../backend/backend';
import { COUNT_BYTES, packedSize, RowPacker, unpackRows } from '../backend/packed-rows';
import { ROW_OVERHEAD, type Budget } from '../backend/paging';
import { lowerBound, toBuffer, toBytes, type Bytes } from '../encoding/bytes';
import { keyOrder } from '../encoding/key-order';
import type { BackendClient } from './backend-client';
import type { HistoryRef } from './head';

// The `entries` table holds the latest version only. Each commit leaves a history: what its keys held before it,
// sorted by key and cut into chunks. An older version is the latest with the later histories laid over it.

/** Why a key's record changed. The change feed shows no refresh. */
export const Cause = { Write: 'w', Refresh: 'r', Expiry: 'x' } as const;
export type Cause = (typeof Cause)[keyof typeof Cause];

/** One key's step from one record to another. `undefined` is no entry. */
export interface Step {
  readonly key: Bytes;
  readonly before: Bytes | undefined;
  readonly after: Bytes | undefined;
  readonly cause: Cause;
}

export type Move = Pick<Step, 'key' | 'before' | 'after'>;

export interface Chunk {
  readonly keys: readonly Bytes[];
  readonly befores: readonly (Bytes | undefined)[];
  /** One `Cause` for each key. */
  readonly causes: string;
}

/** What a chunk covers. A reader who knows that need not load a chunk to pass over it. */
export interface Extent {
  readonly first: Bytes;
  readonly last: Bytes;
  readonly rows: number;
  /** What it takes in the heap. */
  readonly bytes: number;
}

/** Only a chunk of one row is larger. */
const CHUNK_BYTES = 128 * 1024;
const EXTENT_OVERHEAD = 256;

/** Shared by a provider's readers. */
export class ChunkCache {
  /** It fits a chunk of each of a few hundred versions, which is what a scan needs. */
  readonly chunks = new LRUCache<string, Chunk>({ maxSize: 48 * 1024 * 1024 });
  readonly extents = new LRUCache<string, Extent>({
    maxSize: 16 * 1024 * 1024,
    sizeCalculation: ({ first, last, rows }) => first.length + (rows > 1 ? last.length : 0) + EXTENT_OVERHEAD,
  });

  clear(): void {
    this.chunks.clear();
    this.extents.clear();
  }
}

export function chunkKey(id: string, index: number): Bytes {
  return `h${id}.${index}`;
}

export function isChunkKey(key: Bytes): boolean {
  return key.startsWith('h');
}

/** The rows that add `steps` to a history. Their keys must be above any that it has. */
export function encodeHistory({ id, chunks: first }: HistoryRef, steps: readonly Step[]): Row[] {
  const chunks: Row[] = [];
  let some: Step[] = [];
  let bytes = 0;
  for (const index of keyOrder(steps.map(keyOfStep))) {
    const step = steps[index] as Step;
    const size = packedSize(step.key, step.before) + step.cause.length;
    if (bytes > 0 && bytes + size > CHUNK_BYTES) {
      chunks.push([chunkKey(id, first + chunks.length), encodeChunk(some, bytes)]);
      [some, bytes] = [[], 0];
    }
    some.push(step);
    bytes += size;
  }
  if (bytes > 0) chunks.push([chunkKey(id, first + chunks.length), encodeChunk(some, bytes)]);
  return chunks;
}

export function keyOfStep(step: Pick<Step, 'key'>): Bytes {
  return step.key;
}

/** The packed rows, and then their causes. */
function encodeChunk(steps: readonly Step[], bytes: number): Bytes {
  const chunk = Buffer.allocUnsafe(COUNT_BYTES + bytes);
  const packer = new RowPacker(chunk, 0, steps.length);
  let causeAt = chunk.length - steps.length;
  for (const { key, before, cause } of steps) {
    packer.add(key, before);
    chunk[causeAt++] = cause.charCodeAt(0);
  }
  return toBytes(chunk);
}

/** A row of `history` is not there. It was pruned or replaced if the head has moved on, and lost if not. */
export class MissingHistory extends Error {}

/** Reads one history, a chunk at a time. */
export class History {
  private lastFound: number | undefined;

  constructor(
    private readonly client: BackendClient,
    private readonly cache: ChunkCache,
    private readonly generation: string,
    readonly ref: HistoryRef,
  ) {}

  async chunk(index: number): Promise<Chunk> {
    const key = chunkKey(this.ref.id, index);
    return this.cache.chunks.get(key) ?? (await this.load(key)).chunk;
  }

  async extent(index: number): Promise<Extent> {
    const key = chunkKey(this.ref.id, index);
    return this.cache.extents.get(key) ?? (await this.load(key)).extent;
  }

  async *chunks(): AsyncGenerator<Chunk> {
    for (let index = 0; index < this.ref.chunks; index++) yield await this.chunk(index);
  }

  /** Adds to `found` each of `sortedKeys` that this commit changed, and returns the others. It gives up when the budget is spent. */
  async lookUp(
    sortedKeys: readonly Bytes[],
    found: Map<Bytes, Bytes | undefined>,
    budget: Budget,
  ): Promise<readonly Bytes[]> {
    const others: Bytes[] = [];
    let next = 0;
    for (let from = 0; next < sortedKeys.length && !budget.spent;) {
      const lowest = sortedKeys[next] as Bytes;
      const index = await this.search(({ last }) => last >= lowest, from);
      if (index === this.ref.chunks) break;
      from = index + 1;
      const { first, last } = await this.extent(index);
      let chunk: Chunk | undefined;
      for (; next < sortedKeys.length && (sortedKeys[next] as Bytes) <= last; next++) {
        const key = sortedKeys[next] as Bytes;
        if (key >= first) chunk ??= await this.chunk(index);
        const at = lowerBound(chunk?.keys ?? [], key);
        if (chunk?.keys[at] === key) {
          found.set(key, chunk.befores[at]);
          budget.spend(chunk.befores[at]?.length ?? 0);
        } else others.push(key);
      }
    }
    return others.concat(sortedKeys.slice(next));
  }

  /** The index of the first chunk that passes a test which all later ones pass too, or else the number of chunks. */
  async search(test: (extent: Extent) => boolean, from = 0): Promise<number> {
    let [low, high] = [from, this.ref.chunks];
    // A scan mostly goes on where it was, so it looks there first.
    const guesses = this.lastFound === undefined ? [] : [this.lastFound - 1, this.lastFound];
    while (low < high) {
      const guess = guesses.pop() ?? (low + high) >>> 1;
      if (guess < low || guess >= high) continue;
      if (test(await this.extent(guess))) high = guess;
      else low = guess + 1;
    }
    return (this.lastFound = low);
  }

  private async load(key: Bytes): Promise<{ chunk: Chunk; extent: Extent }> {
    const [packed] = (await this.client.get(this.generation, 'history', [key])).values;
    if (packed === undefined) throw new MissingHistory();
    const chunk = this.decode(toBuffer(packed));
    const { keys } = chunk;
    const bytes = packed.length + keys.length * ROW_OVERHEAD;
    const extent = { first: keys[0] ?? '', last: keys.at(-1) ?? '', rows: keys.length, bytes };
    this.cache.chunks.set(key, chunk, { size: bytes });
    this.cache.extents.set(key, extent);
    return { chunk, extent };
  }

  private decode(packed: Buffer): Chunk {
    try {
      const { rows, end } = unpackRows(packed);
      if (packed.length !== end + rows.length) throw new RangeError('The lengths in the chunk do not add up');
      return { keys: rows.map((row) => row[0]), befores: rows.map((row) => row[1]), causes: toBytes(packed, end) };
    } catch (cause) {
      throw this.client.error(
        'CORRUPT',
        `The history of commit ${this.ref.id} is damaged. Restore the store from a savepoint.`,
        cause,
      );
    }
  }
}
