import { constants, type Stats } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { StateStoreError } from '@statekeep/core';
import { placeOf, reasonOf } from '../refusal';

/** A file's start is asked for many times: for its kind, its layout, its checksums and its rows. */
const KEPT_BYTES = 64 * 1024;

/** An open file. It stays the same file through a rename or a deletion, and ends where it ended when it was opened. */
export class InputFile implements AsyncDisposable {
  private start: Buffer | undefined;

  private constructor(
    readonly path: string,
    readonly stats: Stats,
    private readonly handle: FileHandle,
  ) {}

  static async open(path: string): Promise<InputFile> {
    const file = await InputFile.openIfExists(path);
    if (file === undefined) throw notFound(path);
    return file;
  }

  static async openIfExists(path: string): Promise<InputFile | undefined> {
    // Without O_NONBLOCK, opening a named pipe would wait for its writer.
    const handle = await ifExists(path, open(path, constants.O_RDONLY | constants.O_NONBLOCK));
    if (handle === undefined) return undefined;
    const stats = await handle.stat();
    if (stats.isFile()) return new InputFile(path, stats, handle);
    await handle.close();
    throw new StateStoreError('INVALID_ARGUMENT', `${placeOf(path)} is not a regular file. Save the input as one.`);
  }

  /** Gives less than `length` only at the end. The buffer has its memory to itself. */
  async read(start: number, length: number): Promise<Buffer<ArrayBuffer>> {
    if (Math.min(start + length, this.stats.size) > KEPT_BYTES) return this.readFromDisk(start, length);
    this.start ??= await this.readFromDisk(0, KEPT_BYTES);
    const part = this.start.subarray(start, start + length);
    const buffer = Buffer.allocUnsafeSlow(part.length);
    part.copy(buffer);
    return buffer;
  }

  /** What is read after this call is no older than the status. */
  statsNow(): Promise<Stats> {
    this.start = undefined;
    return this.handle.stat();
  }

  private async readFromDisk(start: number, length: number): Promise<Buffer<ArrayBuffer>> {
    const buffer = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, this.stats.size - start)));
    let filled = 0;
    while (filled < buffer.length) {
      const { bytesRead } = await this.handle
        .read(buffer, filled, buffer.length - filled, start + filled)
        .catch((cause: unknown) => {
          throw unreadable(this.path, cause);
        });
      if (bytesRead === 0) break;
      filled += bytesRead;
    }
    return buffer.subarray(0, filled);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.handle.close();
  }
}

/** Files come and go while a folder is watched, so a missing one is a result and not an error. */
export async function ifExists<T>(path: string, attempt: Promise<T>): Promise<T | undefined> {
  try {
    return await attempt;
  } catch (cause) {
    if ((cause as { code?: unknown }).code === 'ENOENT') return undefined;
    throw unreadable(path, cause);
  }
}

function unreadable(path: string, cause: unknown): StateStoreError {
  const remedy = 'Make it readable for this process, or move it out of the input, and start again.';
  return new StateStoreError('UNAVAILABLE', `${placeOf(path)} cannot be read (${reasonOf(cause)}). ${remedy}`, {
    cause,
  });
}

export function notFound(path: string): StateStoreError {
  return new StateStoreError('INVALID_ARGUMENT', `${placeOf(path)} does not exist. Check the path, or create it.`);
}
