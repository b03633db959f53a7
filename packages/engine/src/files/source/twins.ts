import { BLOCK_BYTES, Content } from '../content';
import { InputFile } from '../input-file';
import { Refusal } from '../refusal';

/** The name that gzip or gunzip would give the file. */
export function twinOf(name: string): string {
  return name.endsWith('.gz') ? name.slice(0, -'.gz'.length) : `${name}.gz`;
}

/** Whether one file may be a copy of the other, whole or still being written. One that has just gone may have been. */
export async function startAlike(path: string, otherPath: string): Promise<boolean> {
  try {
    const [head, other] = [await headOf(path), await headOf(otherPath)];
    return head.subarray(0, other.length).equals(other.subarray(0, head.length));
  } catch (error) {
    // The reader reports a damaged file, with its name.
    if (error instanceof Refusal) return false;
    throw error;
  }
}

async function headOf(path: string): Promise<Buffer> {
  await using file = await InputFile.openIfExists(path);
  return file === undefined ? Buffer.alloc(0) : await new Content(file).read(BLOCK_BYTES);
}
