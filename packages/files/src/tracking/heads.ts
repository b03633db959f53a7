import { crc32 } from 'node:zlib';
import { Content } from '../input/content';
import type { InputFile } from '../input/input-file';
import { Refusal } from '../refusal';
import { bornOf, stampOf } from './change-check';
import type { FileState } from './offsets';

/** Two files that agree in this much do not do so by chance. Smaller ones may: two hours can bring the same three rows. */
export const HEAD_BYTES = 4096;

/** The start of a file's content. A damaged file has none, and its reader reports it. */
export async function headOf(file: InputFile | undefined): Promise<Buffer> {
  try {
    return file ? await new Content(file, 0, HEAD_BYTES).read(HEAD_BYTES) : Buffer.alloc(0);
  } catch (error) {
    if (error instanceof Refusal) return Buffer.alloc(0);
    throw error;
  }
}

/** The fields of a state by which its file is known again. */
export async function identityOf(file: InputFile): Promise<Pick<FileState, 'stamp' | 'born' | 'head'>> {
  return { stamp: stampOf(file.stats), born: bornOf(file.stats), head: crc32(await headOf(file)) };
}

/** Then files with different rows may have the same head. */
export function hasLongHeader({ position }: FileState): boolean {
  return position?.layout.format === 'csv' && position.layout.header[1] >= HEAD_BYTES / 4;
}

/** Whether a file has the head of one of which enough rows were read to tell it from all others. */
export function startsLike(state: FileState, head: Buffer): boolean {
  return (state.position?.bytes ?? 0) >= HEAD_BYTES && !hasLongHeader(state) && state.head === crc32(head);
}

/** False if the head shows that a file does not begin with what was read. That saves reading the rest. */
export function mayHold({ position, head: known }: FileState, head: Buffer): boolean {
  if (position === undefined) return true;
  if (position.bytes <= head.length) return crc32(head.subarray(0, position.bytes)) === position.checksum;
  return head.length === HEAD_BYTES && (known === undefined || known === crc32(head));
}
