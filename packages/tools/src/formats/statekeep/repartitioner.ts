import { messageOf, msgpackCodec, orderedKeyCodec, type Entry, type Key } from '@statekeep/core';
import { hasCode, show } from '@statekeep/core/for-packages';
import { groupingKeyOf, partitionOf, type StoreDescription } from '@statekeep/engine/for-tools';
import { FileShuffle } from '../file-shuffle';
import type { ProgressMeter, StoredRow } from '../format';
import type { Destination } from './destination';

export interface MovingRow extends StoredRow {
  /** Of the input, for `write`. */
  line?: number | undefined;
  /** The timeout that goes with the entry. */
  timeout?: number | undefined;
}

/** Makes the error for a row that cannot be stored. */
export type Blame = (row: MovingRow, problem: string) => Error;

type Maybe = number | null;
type Packed = [key: unknown, value: unknown, touchedAt: Maybe, expirySecs: Maybe, line: Maybe, timeout: Maybe];

/** Takes one store's rows in any order, and gives them back by the partition that they belong in. */
export class Repartitioner implements AsyncDisposable {
  count = 0;

  private constructor(
    private readonly shuffle: FileShuffle,
    private readonly store: StoreDescription,
    readonly partitions: number,
    private readonly blame: Blame,
  ) {}

  static async open(
    scratch: string,
    store: StoreDescription,
    partitions: number,
    blame: Blame,
  ): Promise<Repartitioner> {
    return new Repartitioner(await FileShuffle.open(scratch), store, partitions, blame);
  }

  async add(rows: readonly MovingRow[]): Promise<void> {
    const groups = new Map<number, MovingRow[]>();
    for (const row of rows) {
      const partition = this.blaming(row, () =>
        partitionOf(groupingKeyOf(this.store, row.key as Key), this.partitions),
      );
      const group = groups.get(partition);
      if (group) group.push(row);
      else groups.set(partition, [row]);
    }
    for (const [partition, group] of groups) this.shuffle.add(partition, this.encode(group));
    this.count += rows.length;
    await this.shuffle.drain();
  }

  async *rows(partition: number): AsyncGenerator<MovingRow[]> {
    for await (const records of this.shuffle.read(partition))
      for (const record of records) yield (msgpackCodec.decode(record) as Packed[]).map(unpack);
  }

  /** Makes each partition of the store, the empty ones too. */
  async restore(destination: Destination, operatorId: number, progress: ProgressMeter): Promise<void> {
    progress.start(`Writing ${this.store.name} of operator ${operatorId}`, this.count);
    for (let partitionId = 0; partitionId < this.partitions; partitionId++) {
      const taken: { last?: MovingRow | undefined } = {};
      try {
        const id = { operatorId, partitionId, storeName: this.store.name };
        await destination.restore(id, entriesOf(this.rows(partitionId), progress, taken), this.store.valueCodec);
      } catch (error) {
        if (!hasCode(error, 'INVALID_ARGUMENT', 'LIMIT_EXCEEDED')) throw error;
        const { duplicateKey } = Object(error.cause) as { duplicateKey?: Key };
        if (duplicateKey !== undefined) throw await this.duplicate(partitionId, duplicateKey);
        throw taken.last === undefined ? error : this.blame(taken.last, error.message);
      }
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.shuffle[Symbol.asyncDispose]();
  }

  /** Only a failure pays for finding the lines, so no index of keys is needed. */
  private async duplicate(partition: number, key: Key): Promise<Error> {
    const encoded = orderedKeyCodec.encode(key);
    const found: MovingRow[] = [];
    for await (const rows of this.rows(partition)) {
      found.push(...rows.filter((row) => Buffer.compare(orderedKeyCodec.encode(row.key), encoded) === 0));
      if (found.length >= 2) break;
    }
    const [first, second] = found as [MovingRow, MovingRow];
    const where = first.line === undefined ? "another entry's too" : `also on line ${first.line}`;
    return this.blame(second, `the key ${show(key)} is ${where}. Keep one.`);
  }

  /** Encoding rows together is much faster. Only alone do they show which one cannot be stored. */
  private encode(rows: readonly MovingRow[]): Uint8Array {
    try {
      return msgpackCodec.encode(rows.map(pack));
    } catch (error) {
      for (const row of rows) this.blaming(row, () => msgpackCodec.encode([pack(row)]));
      throw error;
    }
  }

  private blaming<T>(row: MovingRow, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw this.blame(row, messageOf(error));
    }
  }
}

/** A restore checks each entry as it takes it, so the one in `taken` when it fails is at fault. */
export async function* entriesOf<R extends StoredRow>(
  pages: AsyncIterable<readonly R[]>,
  progress: ProgressMeter,
  taken: { last?: R | undefined } = {},
): AsyncGenerator<Entry<unknown, unknown>> {
  for await (const rows of pages) {
    for (const row of rows) yield (taken.last = row);
    taken.last = undefined;
    progress.advance(rows.length);
  }
}

function pack({ key, value, touchedAt, expirySecs, line, timeout }: MovingRow): Packed {
  return [key, value, touchedAt ?? null, expirySecs ?? null, line ?? null, timeout ?? null];
}

function unpack([key, value, touchedAt, expirySecs, line, timeout]: Packed): MovingRow {
  return {
    key,
    value,
    touchedAt: touchedAt ?? undefined,
    expirySecs: expirySecs ?? undefined,
    line: line ?? undefined,
    timeout: timeout ?? undefined,
  };
}
