import type { Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import { checksumOf } from '../input/content';
import type { InputFile } from '../input/input-file';
import { Refusal } from '../refusal';
import type { FilePosition } from '../values/row-reader';
import type { FileState, Stamp } from './offsets';

/** File times advance in ticks, so a file as fresh as this can change again and keep its stamp. */
const TICK_MS = 50;
const EDGE_BYTES = 32 * 1024;

export function stampOf({ ino, size, mtimeMs, ctimeMs }: Stats): Stamp {
  return [ino, size, mtimeMs, Math.abs(Date.now() - ctimeMs) < TICK_MS ? 0 : ctimeMs];
}

export function bornOf({ birthtimeMs }: Stats): number {
  return Math.floor(birthtimeMs);
}

export function isUnchanged([inode, size, modifiedMs, changedMs]: Stamp, stats: Stats): boolean {
  return inode === stats.ino && size === stats.size && modifiedMs === stats.mtimeMs && changedMs === stats.ctimeMs;
}

/** The same file, not written to or else only grown, as far as the stamp can tell. */
export function mayBeAppended([inode, size, modifiedMs]: Stamp, stats: Stats): boolean {
  return inode === stats.ino && (stats.size > size || (stats.size === size && stats.mtimeMs === modifiedMs));
}

/** Whether the file still holds, byte for byte, all that was read of it. */
export async function holds(file: InputFile, position: FilePosition | undefined): Promise<boolean> {
  if (position === undefined) return true;
  if (position.layout.format === 'parquet' && position.bytes !== file.stats.size) return false;
  try {
    return (await checksumOf(file, position.bytes)) === position.checksum;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

/** Tells appends from other changes. Checking all of a large log at each append would make tailing it quadratic. */
export class ChangeCheck {
  /** Of files that this process has opened: the checksum of the first and last bytes. */
  private readonly edges = new Map<string, { size: number; checksum: number }>();
  /** Files that were found to hold what was read, so that opening them does not check that again. */
  private readonly checked = new Map<string, { stamp: Stamp; checksum: number | undefined }>();

  /** Whether a file that was left in `state` can be taken up where it was left. */
  async canResume(file: InputFile, state: FileState): Promise<boolean> {
    const { name, position } = state;
    const checked = this.checked.get(name);
    if (checked && checked.checksum === position?.checksum && isUnchanged(checked.stamp, file.stats)) return true;
    const stamp = stampOf(file.stats);
    const isLarge = file.stats.size > 2 * EDGE_BYTES;
    const intact = isUnchanged(state.stamp, file.stats) || (isLarge && (await this.isIntact(file, state, file.stats)));
    if (!intact && !(await holds(file, position))) return false;
    this.checked.set(name, { stamp, checksum: position?.checksum });
    return true;
  }

  /** Whether an open file, which now has `stats`, still has all that it had at `stamp`, also where it was not read yet. */
  async isAsOpened(file: InputFile, state: FileState, stamp: Stamp, stats: Stats): Promise<boolean> {
    if (await this.isIntact(file, { ...state, stamp }, stats)) return true;
    const edges = this.edges.get(state.name);
    if (!mayBeAppended(stamp, stats) || (edges && (await edgesOf(file, edges.size)) !== edges.checksum)) return false;
    return holds(file, state.position);
  }

  /** The quick check: nothing has happened to the file since `stamp`, or it has only grown. */
  private async isIntact(file: InputFile, { name, stamp, position }: FileState, stats: Stats): Promise<boolean> {
    if (isUnchanged(stamp, stats)) return true;
    const edges = this.edges.get(name);
    if (edges === undefined || !mayBeAppended(stamp, stats)) return false;
    const [, size, , changedMs] = stamp;
    // An edit can keep the size and restore the time of modification, but not the time of change.
    if (stats.size === size ? changedMs !== 0 : position?.layout.format === 'parquet') return false;
    return (await edgesOf(file, edges.size)) === edges.checksum;
  }

  async remember(name: string, file: InputFile): Promise<void> {
    const { size } = file.stats;
    this.checked.delete(name);
    this.edges.set(name, { size, checksum: await edgesOf(file, size) });
  }

  forget(name: string): void {
    this.edges.delete(name);
    this.checked.delete(name);
  }
}

async function edgesOf(file: InputFile, size: number): Promise<number> {
  if (size <= 2 * EDGE_BYTES) return crc32(await file.read(0, size));
  return crc32(await file.read(size - EDGE_BYTES, EDGE_BYTES), crc32(await file.read(0, EDGE_BYTES)));
}
