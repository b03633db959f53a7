import { messageOf, StateStoreError, warn, type Page, type Scan, type TableId } from '@statekeep/core';
import { ignore, Pace, PAGE_ROWS, sizeOfRows, successor, type Mutex } from '@statekeep/core/for-checkpoint';
import { hasCode } from '@statekeep/core/for-packages';
import { DamagedFile, orDamage } from '../log/frames';
import { deltaBehind, originOf, START, type LogPosition, type TablePage } from '../log/log-folder';
import type { LoggedStore } from './logged-store';
import type { WorkingCopy } from './working-copy';
import { WriteThrottle } from './write-throttle';

/** A snapshot is due when the deltas since the last are this many times its size. Half of a delta is history, which replay skips. */
const DELTAS_PER_SNAPSHOT = 4;
/** The expiry index follows from the entries, so replay makes it anew. */
const SNAPSHOT_TABLES = ['entries', 'history'] as const;
const MIN_WEIGHT = 1024 * 1024;
/** Pages are small, so that no step holds the event loop or the store for long. */
const SNAPSHOT_PAGE_BYTES = 512 * 1024;
const FIRST_PAGE_ROWS = 8;

type Read = (id: TableId, scan: Scan) => Promise<Pick<Page, 'rows' | 'more'>>;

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
  /** A generation was discarded, so there is disk to win back. */
  private discarded = false;
  /** The first write since the store was opened, which is its takeover. */
  private first: LogPosition | undefined;
  private latest: LogPosition | undefined;
  private throttle: WriteThrottle | undefined;

  constructor(
    private readonly logged: LoggedStore,
    /** One snapshot at a time in a provider, however many stores it has. */
    private readonly turn: Mutex,
  ) {}

  /** Called after each write. It makes the write wait only if a snapshot cannot catch up otherwise. */
  consider(position: LogPosition, discarded: boolean): Promise<void> | undefined {
    const added = position.weight - (this.latest ?? position).weight;
    this.first ??= position;
    this.latest = position;
    this.cancelled = false;
    this.discarded ||= discarded;
    this.startIfDue(position);
    return this.throttle?.admit(added);
  }

  async now(): Promise<void> {
    this.cancelled = false;
    await this.turn
      .run(() => this.take())
      .catch((error: unknown) => {
        if (!hasCode(error, 'STORE_CLOSED')) throw error;
      });
  }

  /** Cancels a snapshot, unless it was due at the takeover already. Otherwise a store that is never held for long would never be pruned. */
  async release(): Promise<void> {
    const { first } = this;
    if (first !== undefined && this.running !== undefined) {
      const last = this.last ?? (await this.findLast().catch(ignore));
      if (last !== undefined && outweighs(first, last)) await this.running;
    }
    this.cancel();
  }

  /** A running snapshot gives up at its next page. Another owner may snapshot before this one writes again. */
  cancel(): void {
    this.cancelled = true;
    this.first = this.last = undefined;
    this.retryAt = 0;
  }

  async finish(): Promise<void> {
    await this.turn.idle();
    await this.running;
  }

  private startIfDue(position: LogPosition): void {
    if (
      this.running !== undefined ||
      position.weight < this.retryAt ||
      (this.last !== undefined && !this.isDue(this.last))
    )
      return;
    this.running = this.takeWhileDue()
      .catch(async (error: unknown) => {
        if (hasCode(error, 'STORE_CLOSED')) return;
        const latest = this.latest ?? position;
        this.retryAt = latest.weight + Math.max(MIN_WEIGHT, (this.last?.size ?? 0) / 2);
        // A new owner deletes its predecessor's unfinished snapshot, and takes its own.
        const superseded = await this.logged.head().then((head) => head !== this.latest?.head, ignore);
        if (superseded === true) return;
        const { files, path } = this.logged.folder;
        warn(`A snapshot of ${files.locate(path)} failed and will be tried again: ${messageOf(error)}`);
      })
      .finally(() => (this.running = undefined));
  }

  /** Commits made during a snapshot may call for the next, which then queues behind those of the other stores. */
  private async takeWhileDue(): Promise<void> {
    for (let seen; !this.cancelled && seen !== this.latest;) {
      await this.turn.run(async () => {
        seen = this.latest;
        if (!this.cancelled && this.isDue(await this.lastTaken())) await this.take();
      });
    }
  }

  private isDue(last: Taken): boolean {
    const { latest = START } = this;
    return latest.number > last.number && (this.logged.wantsSnapshot || this.discarded || outweighs(latest, last));
  }

  /** The first call also tidies up after the owner before. */
  private async lastTaken(): Promise<Taken> {
    const { files, path } = this.logged.folder;
    if (this.last === undefined) await files.removeUnfinished(path);
    return (this.last ??= await this.findLast());
  }

  private async findLast(): Promise<Taken> {
    const { folder } = this.logged;
    const number = (await folder.list()).snapshots.at(-1) ?? 0;
    const position = number === 0 ? undefined : await orDamage(() => folder.positionIn(folder.snapshotPath(number)));
    if (position instanceof DamagedFile) this.logged.wantsSnapshot = true;
    if (position === undefined || position instanceof DamagedFile) return { number: 0, weight: 0, size: 0 };
    return { number, weight: position.weight, size: (await folder.files.size(folder.snapshotPath(number))) ?? 0 };
  }

  private async take(): Promise<void> {
    const { logged } = this;
    const last = await this.lastTaken();
    const whileWanted = <T>(work: (copy: WorkingCopy, at: LogPosition) => T | Promise<T>): Promise<T> =>
      this.cancelled
        ? Promise.reject(new StateStoreError('STORE_CLOSED', 'It was released during its snapshot.'))
        : logged.read(work);
    const position = await whileWanted((_, at) => at);
    const distrusted = logged.wantsSnapshot;
    logged.wantsSnapshot = false;
    this.discarded = false;
    let through = position.number;
    const read: Read = (id, scan) =>
      whileWanted((copy, at) => {
        through = at.number;
        return copy.scan(id, scan);
      });

    if (position.number > last.number) {
      // The rows at `position` are no more than the last snapshot and the deltas since.
      const throttle = (this.throttle = new WriteThrottle(last.size + position.weight - last.weight));
      try {
        const pages = throttle.follow(this.pages(position, SNAPSHOT_TABLES, read));
        const size = await logged.folder.writeSnapshot(position, pages, () => through);
        this.last = { number: position.number, weight: position.weight, size };
      } finally {
        throttle.end();
        this.throttle = undefined;
      }
    }

    let oldestPointer = Infinity;
    for await (const { rows } of this.pages(position, ['history'], read)) {
      for (const [, value] of rows) oldestPointer = Math.min(oldestPointer, deltaBehind(value) ?? Infinity);
    }
    await this.prune(position, distrusted ? 2 : 1, oldestPointer);
  }

  private async *pages(
    { generations }: LogPosition,
    tables: readonly TableId['table'][],
    read: Read,
  ): AsyncGenerator<TablePage> {
    for (const generation of Object.keys(generations)) {
      for (const table of tables) {
        const id = { store: this.logged.store, generation, table };
        // Keys above the present last one come with later deltas, and going after them might never end.
        const [end] = (await read(id, { gte: '\0', lt: '\xff', reverse: true, limit: 1 })).rows[0] ?? [];
        if (end === undefined) continue;
        const pace = new Pace(FIRST_PAGE_ROWS, PAGE_ROWS, SNAPSHOT_PAGE_BYTES);
        for (let gte = '\0'; gte <= end;) {
          const scan = { gte, lt: successor(end), reverse: false, limit: pace.rows, maxBytes: pace.bytes };
          const { rows, more } = await read(id, scan);
          const [lastKey] = rows.at(-1) ?? [];
          if (lastKey === undefined) break;
          yield { generation, table, rows };
          pace.saw(rows.length, sizeOfRows(rows));
          gte = successor(more ? lastKey : end);
        }
      }
    }
  }

  private async prune(newest: LogPosition, fallbacks: number, oldestPointer: number): Promise<void> {
    const { folder } = this.logged;
    const { deltas, snapshots } = await folder.list();
    const older = snapshots.filter((number) => number < newest.number);
    const kept = Math.max(older.at(-fallbacks) ?? 0, originOf(newest));
    for (const number of older) if (number < kept) await folder.files.remove(folder.snapshotPath(number));
    await folder.deltas.prune(deltas.filter((number) => number < Math.min(kept, oldestPointer)));
  }
}

function outweighs(position: LogPosition, { weight, size }: Taken): boolean {
  return position.weight - weight >= Math.max(MIN_WEIGHT, DELTAS_PER_SNAPSHOT * size);
}
