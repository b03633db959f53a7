import type { CheckpointFiles } from '../storage/checkpoint-files';

// The protocol of both logs in a checkpoint: each store's deltas, and a query's entries. It needs no lock and no clock.
//
// A log is a folder of records with consecutive numbers. Each is a file that never changes, and has a random id.
//
//   1. To append after record n, create record n + 1 only if it is absent. Of all who try, one succeeds.
//      So a new owner fences the old one just by appending: it takes the number that the old one would use next.
//   2. Then check that record n is still there, with the same id. Only then does the new record count.
//   3. To prune, delete records upwards, one at a time, and never the last.
//
// Steps 2 and 3 are for a writer that stalls while others write n + 1, go on, and prune it. That writer finds its number free
// and creates a stray record. But n was deleted before n + 1, so its check fails. The stray lies below the log's end,
// where no reader starts, and a later pruning deletes it.

/** How one kind of log names and reads its records. */
export interface LogLayout<R> {
  pathOf(number: number): string;
  read(number: number): Promise<R | undefined>;
  idOf(record: R): string;
  /** Lists the folder. */
  lastNumber(): Promise<number | undefined>;
  /** Step 2 for the first record, which has none before it: whether the folder shows no sign of an earlier start. */
  startsLog(first: R): Promise<boolean>;
  /** The error for a last record that is listed and cannot be read. */
  missing(number: number): Error;
}

/** A number is `taken` if another writer was first, and then nothing was written. A `stray` record was written and fails step 2. */
export type AppendOutcome = 'appended' | 'taken' | 'stray';

export class NumberedLog<R extends { readonly number: number }> {
  constructor(
    private readonly files: CheckpointFiles,
    private readonly layout: LogLayout<R>,
  ) {}

  /** Steps 1 and 2. `isWanted` is that of `CheckpointFiles.create`. */
  async append(
    previous: R | undefined,
    record: R,
    content: Uint8Array,
    isWanted?: () => Promise<boolean>,
  ): Promise<AppendOutcome> {
    const created = await this.files.create(this.layout.pathOf(record.number), content, isWanted);
    // An object store may report a conflict with this very request, sent twice.
    if (!created && !(await this.holds(record))) return 'taken';
    return (await (previous === undefined ? this.layout.startsLog(record) : this.holds(previous)))
      ? 'appended'
      : 'stray';
  }

  /** Step 3. The numbers must ascend. */
  async prune(numbers: readonly number[]): Promise<void> {
    for (const number of numbers) await this.files.remove(this.layout.pathOf(number));
  }

  /** Whether nobody has appended after a record. In this order, no pruning between the two requests can hide a successor. */
  async endsAt(record: R): Promise<boolean> {
    return !(await this.has(record.number + 1)) && (await this.holds(record));
  }

  /** A writer that prunes can overtake a listing, so a record is missing only if two listings in a row end with it. */
  async readLast(): Promise<R | undefined> {
    for (let missed: number | undefined; ;) {
      const number = await this.layout.lastNumber();
      if (number === undefined) return undefined;
      const record = await this.layout.read(number);
      if (record !== undefined) return record;
      if (number === missed) throw this.layout.missing(number);
      missed = number;
    }
  }

  /** Whether this very record is there, and not just one with its number. */
  async holds(record: R): Promise<boolean> {
    const found = await this.layout.read(record.number);
    return found !== undefined && this.layout.idOf(found) === this.layout.idOf(record);
  }

  async has(number: number): Promise<boolean> {
    return (await this.files.size(this.layout.pathOf(number))) !== undefined;
  }
}
