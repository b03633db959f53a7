import { crc32 } from 'node:zlib';
import { StateStoreError, writeBytes, type Bytes, type Row } from '@statekeep/core';
import { asBuffer, COUNT_BYTES, ignore, packedSize, RowPacker } from '@statekeep/core/for-checkpoint';
import type { CheckpointFiles } from '../storage/checkpoint-files';

// A file is a preamble and then frames. Numbers are u32 LE.
//
//   preamble   "SKPT", the format, a CRC-32 of those eight bytes
//   frame      the payload's length, a CRC-32 of the rest, a kind byte, the payload

const MAGIC = 'SKPT';
const FORMAT = 1;
export const PREAMBLE_BYTES = 12;
const FRAME_OVERHEAD = 9;
const READ_BYTES = 4 * 1024 * 1024;
const READ_AHEAD = 3;

export const Kind = { Header: 1, Rows: 2, Blob: 3, End: 4 } as const;
export type Kind = (typeof Kind)[keyof typeof Kind];

/** A frame to be written. Its payload is some bytes and then, if it has any, packed rows. */
export class Frame {
  readonly size: number;

  constructor(
    private readonly kind: Kind,
    private readonly bytes: Bytes,
    private readonly rows?: readonly Row[],
  ) {
    let size = FRAME_OVERHEAD + bytes.length + (rows === undefined ? 0 : COUNT_BYTES);
    for (const row of rows ?? []) size += packedSize(row[0], row[1]);
    this.size = size;
  }

  /** Returns where it ends. */
  writeTo(target: Buffer, start: number): number {
    const { rows, size } = this;
    const rowsAt = writeBytes(target, target.writeUInt8(this.kind, start + 8), this.bytes);
    if (rows !== undefined) {
      const packer = new RowPacker(target, rowsAt, rows.length);
      for (const row of rows) packer.add(row[0], row[1]);
    }
    target.writeUInt32LE(size - FRAME_OVERHEAD, start);
    target.writeUInt32LE(crc32(target.subarray(start + 8, start + size)), start + 4);
    return start + size;
  }
}

/** A file that is damaged or missing. Other files may still give the same state. */
export class DamagedFile extends StateStoreError {
  constructor(
    files: CheckpointFiles,
    readonly path: string,
    problem: string,
  ) {
    super(
      'CORRUPT',
      `${files.locate(path)} ${problem}. Put it back from a backup, or run statekeep verify to find the last batch that is whole.`,
    );
  }
}

export class MissingFile extends DamagedFile {
  constructor(files: CheckpointFiles, path: string) {
    super(files, path, 'is missing');
  }
}

/** Returns the damage that `read` meets, and throws any other error. */
export async function orDamage<T>(read: () => Promise<T>): Promise<T | DamagedFile> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof DamagedFile) return error;
    throw error;
  }
}

export function sizeOf(frames: readonly Frame[]): number {
  return frames.reduce((sum, { size }) => sum + size, 0);
}

export function encodeFrames(frames: readonly Frame[], startsFile: boolean): Buffer {
  let at = startsFile ? PREAMBLE_BYTES : 0;
  const buffer = Buffer.allocUnsafe(at + sizeOf(frames));
  if (startsFile) {
    buffer.writeUInt32LE(FORMAT, writeBytes(buffer, 0, MAGIC));
    buffer.writeUInt32LE(crc32(buffer.subarray(0, 8)), 8);
  }
  for (const frame of frames) at = frame.writeTo(buffer, at);
  return buffer;
}

/** Reads a file's frames in order, checking each, and holds little more than one in memory. */
export class FrameReader {
  private buffer: Buffer = Buffer.alloc(0);
  /** Where in the file the buffer ends. */
  private end: number;
  private started: boolean;
  /** The blocks after `end` that are on their way. */
  private readonly ahead: Promise<Uint8Array | undefined>[] = [];

  constructor(
    private readonly files: CheckpointFiles,
    private readonly path: string,
    private readonly readBytes = READ_BYTES,
    offset = 0,
  ) {
    this.end = offset;
    this.started = offset > 0;
  }

  private async readPreamble(): Promise<void> {
    this.started = true;
    const preamble = await this.take(PREAMBLE_BYTES);
    if (preamble.toString('latin1', 0, 4) !== MAGIC || preamble.readUInt32LE(8) !== crc32(preamble.subarray(0, 8))) {
      throw this.damaged('does not start as a state file does');
    }
    const format = preamble.readUInt32LE(4);
    if (format !== FORMAT) {
      throw new StateStoreError(
        'UNSUPPORTED_FORMAT',
        `${this.files.locate(this.path)} has format ${format}, and this release reads format ${FORMAT}. Upgrade Statekeep.`,
      );
    }
  }

  async next(): Promise<{ kind: number; payload: Buffer }> {
    if (!this.started) await this.readPreamble();
    const prefix = await this.take(8);
    const body = await this.take(prefix.readUInt32LE(0) + 1);
    if (crc32(body) !== prefix.readUInt32LE(4)) throw this.damaged('fails its checksum');
    return { kind: body.readUInt8(0), payload: body.subarray(1) };
  }

  async expect(kind: Kind): Promise<Buffer> {
    const frame = await this.next();
    if (frame.kind !== kind) throw this.damaged('has its parts out of order');
    return frame.payload;
  }

  damaged(problem: string): DamagedFile {
    return new DamagedFile(this.files, this.path, problem);
  }

  private async nextBlock(lacking: number): Promise<Uint8Array> {
    const block = await (this.ahead.shift() ??
      this.fetch(this.end, Math.min(Math.max(lacking, this.readBytes), READ_BYTES)));
    if (block === undefined) throw new MissingFile(this.files, this.path);
    if (block.length === 0) throw this.damaged('is cut short');
    // A second full block means a large file, and then an object store's latency is worth hiding.
    const large = block.length === READ_BYTES && this.end > 0;
    this.end += block.length;
    if (!large) this.ahead.length = 0;
    while (large && this.ahead.length < READ_AHEAD)
      this.ahead.push(this.fetch(this.end + this.ahead.length * READ_BYTES, READ_BYTES));
    return block;
  }

  private fetch(offset: number, length: number): Promise<Uint8Array | undefined> {
    const reading = this.files.read(this.path, { offset, length });
    reading.catch(ignore);
    return reading;
  }

  private async take(length: number): Promise<Buffer> {
    const lacking = length - this.buffer.length;
    // A damaged length could ask for gigabytes, so an unusual one is checked against the file first.
    if (lacking > 16 * READ_BYTES && this.end + lacking > ((await this.files.size(this.path)) ?? Infinity))
      throw this.damaged('is cut short');
    if (lacking > 0) {
      const blocks: Uint8Array[] = this.buffer.length === 0 ? [] : [this.buffer];
      for (const goal = this.end + lacking; this.end < goal;) blocks.push(await this.nextBlock(goal - this.end));
      this.buffer = blocks.length === 1 ? asBuffer(blocks[0] as Uint8Array) : Buffer.concat(blocks);
    }
    const taken = this.buffer.subarray(0, length);
    this.buffer = this.buffer.subarray(length);
    return taken;
  }
}
