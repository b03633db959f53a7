import { finished } from 'node:stream/promises';
import { crc32, createGunzip } from 'node:zlib';
import { reasonOf, Refusal } from '../refusal';
import type { InputFile } from './input-file';

export const BLOCK_BYTES = 256 * 1024;
/** Small, because one piece can unzip to a thousand times its size. */
const GZIP_PIECE_BYTES = 32 * 1024;

/** The bytes of a file in order, unzipped if it is gzip. */
export class Content {
  /** Whether the end, once it is reached, is known to be the true end of the data, or known not to be. */
  ending: 'whole' | 'cut' | undefined;
  private readonly pieces: AsyncGenerator<Buffer, void>;
  private surplus: Buffer = Buffer.alloc(0);

  constructor(
    private readonly file: InputFile,
    private position = 0,
    private readonly end = Infinity,
  ) {
    this.pieces = this.piecesFrom(position);
  }

  /** Gives less than `length` only at the end. */
  async read(length: number): Promise<Buffer> {
    const wanted = Math.min(length, this.end - this.position);
    const pieces = [this.surplus];
    for (let size = this.surplus.length; size < wanted;) {
      const { value, done } = await this.pieces.next();
      if (done === true) break;
      pieces.push(value);
      size += value.length;
    }
    const bytes = pieces.length === 1 ? this.surplus : Buffer.concat(pieces);
    this.surplus = bytes.subarray(wanted);
    this.position += bytes.length - this.surplus.length;
    return bytes.subarray(0, wanted);
  }

  private async *piecesFrom(start: number): AsyncGenerator<Buffer, void> {
    if ((await this.file.read(0, 2)).toString('hex') !== '1f8b') {
      yield* this.rawPieces(start, Math.min(BLOCK_BYTES, this.end - start));
      return;
    }
    let skip = start;
    for await (const piece of this.unzippedPieces()) {
      if (skip < piece.length) yield piece.subarray(skip);
      skip = Math.max(0, skip - piece.length);
    }
  }

  private async *rawPieces(start: number, length: number): AsyncGenerator<Buffer, void> {
    for (let at = start; ; at += length) {
      const piece = await this.file.read(at, length);
      if (piece.length > 0) yield piece;
      if (piece.length < length) return;
    }
  }

  /** Fed by hand, since a piped stream drops the output that it holds when a half-written file ends. */
  private async *unzippedPieces(): AsyncGenerator<Buffer, void> {
    const output: Buffer[] = [];
    const gunzip = createGunzip({ chunkSize: 64 * 1024 }).on('data', (piece: Buffer) => output.push(piece));
    let wake = (): void => undefined;
    const outcome = finished(gunzip)
      .catch((error: unknown) => error as NodeJS.ErrnoException)
      .finally(() => wake());
    for await (const piece of this.rawPieces(0, GZIP_PIECE_BYTES)) {
      if (gunzip.destroyed) break;
      await new Promise<void>((resolve) => {
        wake = resolve;
        gunzip.write(piece, () => resolve());
      });
      yield* output.splice(0);
    }
    gunzip.end();
    const error = await outcome;
    if (error && error.code !== 'Z_BUF_ERROR') {
      throw new Refusal(`the gzip data is damaged (${reasonOf(error)}). Compress or copy the file again.`);
    }
    this.ending = error ? 'cut' : 'whole';
    yield* output;
  }
}

/** The CRC-32 of the first `bytes` of the content, or `undefined` if there are fewer. */
export async function checksumOf(file: InputFile, bytes: number): Promise<number | undefined> {
  const content = new Content(file, 0, bytes);
  let checksum = 0;
  for (let left = bytes; left > 0;) {
    const block = await content.read(BLOCK_BYTES);
    if (block.length === 0) return undefined;
    checksum = crc32(block, checksum);
    left -= block.length;
  }
  return checksum;
}
