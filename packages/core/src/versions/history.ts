import { LRUCache } from 'lru-cache';
import type { Row } from '../backend/backend';
import type { Channel } from '../backend/channel';
import { lowerBound, toBuffer, toBytes, type Bytes } from '../encoding/bytes';
import { keyOrder } from '../encoding/key-order';
import { COUNT_BYTES, packedSize, RowPacker, unpackRows } from '../encoding/rows';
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

export interface Chunk {
  readonly keys: readonly Bytes[];
  readonly befores: readonly (Bytes | undefined)[];
  /** One `Cause` for each key. */
  readonly causes: string;
}

const CHUNK_BYTES = 128 * 1024;
const HEAP_ROW_OVERHEAD = 48;

/** Shared by a provider's readers. It fits a chunk of each of a few hundred versions, which is what a scan needs. */
export type ChunkCache = LRUCache<string, Chunk>;

export function newChunkCache(): ChunkCache {
  return new LRUCache({ maxSize: 64 * 1024 * 1024 });
}

export function chunkKey(id: string, index: number): Bytes {
  return `h${id}.${index}`;
}

export function isChunkKey(key: Bytes): boolean {
  return key.startsWith('h');
}

/** The rows of the history of `steps`. */
export function encodeHistory(id: string, steps: readonly Step[]): Row[] {
  const chunks: Row[] = [];
  let some: Step[] = [];
  let bytes = 0;
  for (const index of keyOrder(steps.map(keyOfStep))) {
    const step = steps[index] as Step;
    const size = packedSize(step.key, step.before) + step.cause.length;
    if (bytes > 0 && bytes + size > CHUNK_BYTES) {
      chunks.push([chunkKey(id, chunks.length), encodeChunk(some, bytes)]);
      [some, bytes] = [[], 0];
    }
    some.push(step);
    bytes += size;
  }
  if (bytes > 0) chunks.push([chunkKey(id, chunks.length), encodeChunk(some, bytes)]);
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
  private readonly firstKeys: (Bytes | undefined)[] = [];

  constructor(
    private readonly channel: Channel,
    private readonly cache: ChunkCache,
    private readonly generation: string,
    readonly ref: HistoryRef,
  ) {}

  async chunk(index: number): Promise<Chunk> {
    const key = chunkKey(this.ref.id, index);
    const chunk = this.cache.get(key) ?? (await this.load(key));
    this.firstKeys[index] = chunk.keys[0];
    return chunk;
  }

  async *chunks(): AsyncGenerator<Chunk> {
    for (let index = 0; index < this.ref.chunks; index++) yield await this.chunk(index);
  }

  /** Calls `found` for each of `sortedKeys` that this commit changed, and returns the others. */
  async lookUp(
    sortedKeys: readonly Bytes[],
    found: (key: Bytes, before: Bytes | undefined) => void,
  ): Promise<readonly Bytes[]> {
    if (this.ref.chunks === 0) return sortedKeys;
    const others: Bytes[] = [];
    let part: Part | undefined;
    for (const key of sortedKeys) {
      if (part === undefined || (part.end !== undefined && key >= part.end)) part = await this.partAt(key, false);
      const at = lowerBound(part.chunk.keys, key);
      if (part.chunk.keys[at] === key) found(key, part.chunk.befores[at]);
      else others.push(key);
    }
    return others;
  }

  /** The chunk that covers `key`, or with `below` the keys just below it. The history must have a chunk. */
  async partAt(key: Bytes, below: boolean): Promise<Part> {
    let index = 0;
    for (let high = this.ref.chunks - 1; index < high;) {
      const middle = (index + high + 1) >>> 1;
      const first = await this.firstKey(middle);
      if (first < key || (first === key && !below)) index = middle;
      else high = middle - 1;
    }
    const end = index + 1 < this.ref.chunks ? await this.firstKey(index + 1) : undefined;
    const chunk = await this.chunk(index);
    return { chunk, start: index === 0 ? undefined : chunk.keys[0], end };
  }

  private async firstKey(index: number): Promise<Bytes> {
    return this.firstKeys[index] ?? (await this.chunk(index)).keys[0] ?? '';
  }

  private async load(key: Bytes): Promise<Chunk> {
    const [packed] = (await this.channel.get(this.generation, 'history', [key])).values;
    if (packed === undefined) throw new MissingHistory();
    const chunk = this.decode(packed);
    this.cache.set(key, chunk, { size: packed.length + chunk.keys.length * HEAP_ROW_OVERHEAD });
    return chunk;
  }

  private decode(packed: Bytes): Chunk {
    try {
      const { rows, end } = unpackRows(toBuffer(packed));
      if (packed.length !== end + rows.length) throw new RangeError('The lengths in the chunk do not add up');
      return { keys: rows.map((row) => row[0]), befores: rows.map((row) => row[1]), causes: packed.slice(end) };
    } catch (cause) {
      throw this.channel.error(
        'CORRUPT',
        `The history of commit ${this.ref.id} is damaged. Restore the store from a savepoint.`,
        cause,
      );
    }
  }
}

/** A chunk, and the keys from `start` up to `end` for which no other chunk has anything. */
export interface Part {
  readonly chunk: Chunk;
  readonly start: Bytes | undefined;
  readonly end: Bytes | undefined;
}
