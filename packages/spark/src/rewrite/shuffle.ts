import { inPages } from '@statekeep/core';
import type { Shuffle } from '../api/tools';
import { ByteSink } from '../bytes/byte-sink';
import type { RawEntry } from '../state/entry';

/** Before the key and the value: the input's line as an f64, and the key's length as a u32. */
const HEADER_BYTES = 12;

/** Sorts entries into partitions, each with the line that it came from. */
export class EntryShuffle {
  private readonly record = new ByteSink();

  constructor(private readonly shuffle: Shuffle) {}

  add(partition: number, { bytes, keyAt, keyEnd, valueAt, valueEnd }: RawEntry, line = NaN): void {
    const { record } = this;
    record.clear();
    record.reserve(8);
    record.bytes.writeDoubleLE(line);
    record.uintLE(keyEnd - keyAt, 4);
    this.shuffle.add(partition, record.append(bytes, keyAt, keyEnd).append(bytes, valueAt, valueEnd).view());
  }

  drain(): Promise<void> {
    return this.shuffle.drain();
  }

  async *read(partition: number): AsyncGenerator<RawEntry[]> {
    for await (const records of this.shuffle.read(partition)) {
      yield records.map((bytes) => {
        const keyEnd = HEADER_BYTES + bytes.readUInt32LE(8);
        return { bytes, keyAt: HEADER_BYTES, keyEnd, valueAt: keyEnd, valueEnd: bytes.length };
      });
    }
  }

  /** For an entry that `read` gave. NaN if it was added with none. */
  lineOf({ bytes }: RawEntry): number {
    return bytes.readDoubleLE(0);
  }

  [Symbol.asyncDispose](): PromiseLike<void> {
    return this.shuffle[Symbol.asyncDispose]();
  }
}

export function shuffleInMemory(): Promise<Shuffle> {
  const partitions: Buffer[][] = [];
  return Promise.resolve({
    add: (partition, record) => (partitions[partition] ??= []).push(Buffer.from(record)),
    drain: () => Promise.resolve(),
    read: (partition) => inPages(partitions[partition] ?? [], ({ length }) => length),
    [Symbol.asyncDispose]: () => Promise.resolve(),
  });
}
