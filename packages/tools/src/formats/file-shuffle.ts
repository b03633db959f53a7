import { promises as fs } from 'node:fs';
import path from 'node:path';

const BUFFER_BYTES = 16 * 1024 * 1024;
const LENGTH_BYTES = 4;
/** A block is read whole, and its records are given in arrays of this many. */
const PAGE_RECORDS = 1024;

interface Block {
  offset: number;
  length: number;
}

/**
 * Sorts records into partitions in one pass, through one temporary file, so that they can be read back
 * a partition at a time, in the order in which they came. Memory does not grow with the records.
 */
export class FileShuffle implements AsyncDisposable {
  private readonly blocks = new Map<number, Block[]>();
  /** Records as they came, each after its length. `starts` has each partition's places in it. */
  private buffer = Buffer.allocUnsafe(64 * 1024);
  private used = 0;
  private readonly starts = new Map<number, number[]>();
  private written = 0;

  private constructor(
    private readonly folder: string,
    private readonly file: fs.FileHandle,
  ) {}

  static async open(scratch: string): Promise<FileShuffle> {
    const folder = await fs.mkdtemp(path.join(scratch, 'shuffle-'));
    return new FileShuffle(folder, await fs.open(path.join(folder, 'records'), 'w+'));
  }

  /** Copies the record. Await `drain` after each array of them. */
  add(partition: number, record: Uint8Array): void {
    const end = this.used + LENGTH_BYTES + record.length;
    if (end > this.buffer.length) this.buffer = Buffer.concat([this.buffer], Math.max(end, 2 * this.buffer.length));
    this.buffer.writeUInt32LE(record.length, this.used);
    this.buffer.set(record, this.used + LENGTH_BYTES);
    const starts = this.starts.get(partition);
    if (starts) starts.push(this.used);
    else this.starts.set(partition, [this.used]);
    this.used = end;
  }

  async drain(): Promise<void> {
    if (this.used >= BUFFER_BYTES / 2) await this.flush();
  }

  /** May be called more than once for a partition, but not while records are being added. */
  async *read(partition: number): AsyncGenerator<Buffer[]> {
    await this.flush();
    for (const { offset, length } of this.blocks.get(partition) ?? []) {
      const block = Buffer.allocUnsafe(length);
      const { bytesRead } = await this.file.read(block, 0, length, offset);
      if (bytesRead < length) throw new Error(`A temporary file in ${this.folder} was cut short. Run the tool again.`);
      for (let at = 0; at < length;) {
        const page: Buffer[] = [];
        while (at < length && page.length < PAGE_RECORDS) {
          const start = at + LENGTH_BYTES;
          at = start + block.readUInt32LE(at);
          page.push(block.subarray(start, at));
        }
        yield page;
      }
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.file.close();
    await fs.rm(this.folder, { recursive: true, force: true });
  }

  /** Ends a block for each partition that has new records. */
  async flush(): Promise<void> {
    if (this.used === 0) return;
    const grouped = Buffer.allocUnsafe(this.used);
    let filled = 0;
    for (const [partition, starts] of this.starts) {
      const first = filled;
      for (const start of starts)
        filled += this.buffer.copy(grouped, filled, start, start + LENGTH_BYTES + this.buffer.readUInt32LE(start));
      const blocks = this.blocks.get(partition) ?? [];
      blocks.push({ offset: this.written + first, length: filled - first });
      this.blocks.set(partition, blocks);
    }
    this.starts.clear();
    this.used = 0;
    this.written += filled;
    await this.file.writeFile(grouped);
  }
}
