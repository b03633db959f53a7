import { buffer } from 'node:stream/consumers';
import { types } from 'node:util';
import type { CheckpointFiles } from './checkpoint-files';

/** Holds the log of a query that has no `checkpointLocation`. */
export class HeapFiles implements CheckpointFiles {
  private readonly files = new Map<string, Uint8Array>();

  locate(path: string): string {
    return `memory:/${path}`;
  }

  read(path: string, part = { offset: 0, length: Infinity }): Promise<Uint8Array | undefined> {
    return Promise.resolve(this.files.get(path)?.subarray(part.offset, part.offset + part.length));
  }

  size(path: string): Promise<number | undefined> {
    return Promise.resolve(this.files.get(path)?.length);
  }

  list(folder: string): Promise<string[]> {
    const inside = [...this.files.keys()].filter((path) => path.startsWith(`${folder}/`));
    return Promise.resolve(inside.map((path) => path.slice(folder.length + 1)));
  }

  async create(path: string, content: Uint8Array | AsyncIterable<Uint8Array>): Promise<boolean> {
    const bytes = types.isUint8Array(content) ? content : await buffer(content);
    if (this.files.has(path)) return false;
    this.files.set(path, bytes);
    return true;
  }

  remove(path: string): Promise<void> {
    this.files.delete(path);
    return Promise.resolve();
  }

  removeUnfinished(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
