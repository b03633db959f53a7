import { TABLES, type Row, type TableId } from '../backend/backend';
import { successor } from '../encoding/bytes';
import { messageOf, StateStoreError } from '../errors';
import { ignore, type Mutex } from '../mutex';
import { DamagedFile, orDamage } from './frames';
import { deltaBehind, type Position, type TablePage } from './log-folder';
import type { StoreLog } from './store-log';

/** A snapshot is due when the deltas since the last are this many times its size. Half of a delta is history, which replay skips. */
const DELTAS_PER_SNAPSHOT = 2;
const MIN_WEIGHT = 1024 * 1024;
/** Pages are small, so that no step holds the event loop or the store for long. */
const PAGE_BYTES = 512 * 1024;
const MAX_PAGE_ROWS = 4096;

interface Taken {
  readonly number: number;
  readonly weight: number;
  readonly size: number;
}

/**
 * Snapshots one store's log in the background, and prunes it. A snapshot reads the rows while writes go on: replaying
 * the deltas that it overlapped makes it exact. The one before is kept, with its deltas, in case the newer is damaged.
 */
export class Snapshotter {
  private last: Taken | undefined;
  private running: Promise<void> | undefined;
  private cancelled = false;
  /** After a failure, the weight at which to try again. */
  private retryAt = 0;
  /** Snapshots from before this record hold a discarded generation, and are not kept as fallbacks. */
  private discardedAt = 0;
  private latest: Position | undefined;

  constructor(
    private readonly log: StoreLog,
    /** One snapshot at a time in a provider, however many stores it has. */
    private readonly turn: Mutex,
  ) {}

  /** Called after each write. */
  consider(position: Position, discarded: boolean): void {
    this.latest = position;
    this.cancelled = false;
    if (discarded) this.discardedAt = position.number;
    if (
      this.running !== undefined ||
      position.weight < this.retryAt ||
      (this.last !== undefined && !this.isDue(this.last))
    )
      return;
    this.running = this.turn
      .run(async () => {
        while (!this.cancelled && this.isDue((this.last ??= await this.findLast()))) await this.take();
      })
      .catch(async (error: unknown) => {
        const latest = this.latest ?? position;
        this.retryAt = latest.weight + Math.max(MIN_WEIGHT, (this.last?.size ?? 0) / 2);
        // A new owner deletes its predecessor's unfinished snapshot, and takes its own.
        const superseded = await this.log.head().then((head) => head !== this.latest?.head, ignore);
        if (this.cancelled || superseded === true) return;
        const { files, path } = this.log.folder;
        process.emitWarning(
          `A snapshot of ${files.locate(path)} failed and will be tried again: ${messageOf(error)}`,
          'StatekeepWarning',
        );
      })
      .finally(() => (this.running = undefined));
  }

  now(): Promise<void> {
    this.cancelled = false;
    return this.turn.run(() => this.take());
  }

  /** Lets a running snapshot finish, or with `cancel` gives it up. */
  async stop(cancel: boolean): Promise<void> {
    this.cancelled = cancel;
    await this.running;
    // Another owner may snapshot before this one writes again.
    this.last = undefined;
  }

  private isDue({ number, weight, size }: Taken): boolean {
    const since = (this.latest?.weight ?? 0) - weight;
    return (
      this.log.wantsSnapshot || this.discardedAt > number || since >= Math.max(MIN_WEIGHT, DELTAS_PER_SNAPSHOT * size)
    );
  }

  /** Also tidies up after the owner before. */
  private async findLast(): Promise<Taken> {
    const { folder } = this.log;
    await folder.files.removeUnfinished(folder.path);
    const number = (await folder.list()).snapshots.at(-1) ?? 0;
    const position = number === 0 ? undefined : await orDamage(() => folder.positionIn(folder.snapshotPath(number)));
    if (position instanceof DamagedFile) this.log.wantsSnapshot = true;
    if (position === undefined || position instanceof DamagedFile) return { number: 0, weight: 0, size: 0 };
    return { number, weight: position.weight, size: (await folder.files.size(folder.snapshotPath(number))) ?? 0 };
  }

  private async take(): Promise<void> {
    const { log } = this;
    const last = (this.last ??= await this.findLast());
    const position = await log.read((_, at) => at);
    const distrusted = log.wantsSnapshot;
    log.wantsSnapshot = false;
    let through = position.number;
    const read = async (id: TableId, gte: string, limit: number): Promise<readonly Row[]> =>
      log.read((copy, at) => {
        if (this.cancelled)
          throw new StateStoreError('UNAVAILABLE', 'The store was released during its snapshot. Try again.');
        through = at.number;
        return copy.scan(id, { gte, lt: '\xff', reverse: false, limit });
      });

    if (position.number > last.number) {
      const size = await log.folder.writeSnapshot(position, this.pages(position, TABLES, read), () => through);
      this.last = { number: position.number, weight: position.weight, size };
    }

    let oldestPointer = Infinity;
    for await (const { rows } of this.pages(position, ['history'], read)) {
      for (const [, value] of rows) oldestPointer = Math.min(oldestPointer, deltaBehind(value) ?? Infinity);
    }
    await this.prune(position.number, distrusted ? 2 : 1, oldestPointer);
  }

  private async *pages(
    { generations }: Position,
    tables: readonly TableId['table'][],
    read: (id: TableId, gte: string, limit: number) => Promise<readonly Row[]>,
  ): AsyncGenerator<TablePage> {
    for (const generation of generations) {
      for (const table of tables) {
        for (let gte = '\0', limit = 8; ;) {
          const rows = await read({ store: this.log.store, generation, table }, gte, limit);
          const [lastKey] = rows.at(-1) ?? [];
          if (lastKey === undefined) break;
          yield { generation, table, rows };
          if (rows.length < limit) break;
          const bytes = rows.reduce((sum, [key, value]) => sum + key.length + (value?.length ?? 0), 0);
          limit = Math.min(limit * 8, MAX_PAGE_ROWS, Math.ceil((PAGE_BYTES * rows.length) / bytes));
          gte = successor(lastKey);
        }
      }
    }
  }

  /** Deletes upwards and one at a time: that order is what lets others tell a true record from a stale owner's. */
  private async prune(newest: number, fallbacks: number, oldestPointer: number): Promise<void> {
    const { folder } = this.log;
    const { deltas, snapshots } = await folder.list();
    const older = snapshots.filter((number) => number < newest);
    const fallback = older.at(-fallbacks) ?? 0;
    const kept = fallback < this.discardedAt && this.discardedAt <= newest ? newest : fallback;
    for (const number of older) if (number < kept) await folder.files.remove(folder.snapshotPath(number));
    for (const number of deltas)
      if (number < Math.min(kept, oldestPointer)) await folder.files.remove(folder.deltaPath(number));
  }
}
