import { orderedKeyCodec, toBuffer, toBytes, type Bytes, type Key } from '@statekeep/core';
import { FileShuffle } from './file-shuffle';

/** This much is sorted in memory at a time. */
const RUN_BYTES = 32 * 1024 * 1024;
/** A merge holds one block of each run. */
const BLOCK_BYTES = 64 * 1024;
/** What the heap spends on a record beyond its bytes, roughly. */
const OVERHEAD_BYTES = 150;
const LENGTH_BYTES = 4;

interface Keyed {
  readonly key: Bytes;
  readonly record: Bytes;
}

/** Sorts each of some groups of records by key, through a temporary file. Records with equal keys stay in their order. */
export class FileSort implements AsyncDisposable {
  private readonly held = new Map<number, Keyed[]>();
  private heldBytes = 0;
  private count = 0;
  /** For each group, the partitions of the shuffle that are its sorted runs. */
  private readonly runs = new Map<number, number[]>();
  private nextRun = 0;

  private constructor(private readonly shuffle: FileShuffle) {}

  static async open(scratch: string): Promise<FileSort> {
    return new FileSort(await FileShuffle.open(scratch));
  }

  /** Await `drain` after each array of records. The keys of one group must have the same number of elements. */
  add(group: number, key: readonly Key[], record: Uint8Array): void {
    const keyed = { key: toBytes(orderedKeyCodec.encode([...key, this.count++])), record: toBytes(record) };
    pushTo(this.held, group, keyed);
    this.heldBytes += OVERHEAD_BYTES + keyed.key.length + record.length;
  }

  async drain(): Promise<void> {
    if (this.heldBytes >= RUN_BYTES) await this.spill();
  }

  async *read(group: number): AsyncGenerator<Buffer[]> {
    await this.spill();
    let cursors = (this.runs.get(group) ?? []).map((run) => ({ pages: this.shuffle.read(run), page: [] as Keyed[] }));
    for (;;) {
      for (const cursor of cursors.filter(({ page }) => page.length === 0))
        cursor.page = (((await cursor.pages.next()).value ?? []) as Buffer[]).map(unpack);
      cursors = cursors.filter(({ page }) => page.length > 0);
      if (cursors.length === 0) return;
      // Up to the lowest of the pages' last keys, no run has anything more to come.
      const bound = cursors.map(({ page }) => (page.at(-1) as Keyed).key).reduce((a, b) => (a < b ? a : b));
      const ready = cursors.flatMap(({ page }) => {
        const later = page.findIndex(({ key }) => key > bound);
        return page.splice(0, later < 0 ? page.length : later);
      });
      yield ready.sort(byKey).map(({ record }) => toBuffer(record));
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shuffle[Symbol.asyncDispose]();
  }

  private async spill(): Promise<void> {
    let bytes = 0;
    for (const [group, records] of this.held) {
      const run = this.nextRun++;
      pushTo(this.runs, group, run);
      for (const keyed of records.sort(byKey)) {
        const packed = pack(keyed);
        this.shuffle.add(run, packed);
        if ((bytes += packed.length) < BLOCK_BYTES) continue;
        await this.shuffle.flush();
        bytes = 0;
      }
    }
    await this.shuffle.flush();
    this.held.clear();
    this.heldBytes = 0;
  }
}

function pushTo<T>(lists: Map<number, T[]>, group: number, item: T): void {
  if (lists.get(group)?.push(item) === undefined) lists.set(group, [item]);
}

function byKey(a: Keyed, b: Keyed): number {
  return a.key < b.key ? -1 : 1;
}

function pack({ key, record }: Keyed): Buffer {
  const packed = toBuffer('\0'.repeat(LENGTH_BYTES) + key + record);
  packed.writeUInt32LE(key.length);
  return packed;
}

function unpack(packed: Buffer): Keyed {
  const end = LENGTH_BYTES + packed.readUInt32LE();
  return { key: toBytes(packed.subarray(LENGTH_BYTES, end)), record: toBytes(packed.subarray(end)) };
}
