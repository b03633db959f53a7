import {
  NotWrittenError,
  StateStoreError,
  type Bytes,
  type Page,
  type Scan,
  type TableId,
  type Values,
  type Write,
} from '@statekeep/core';
import { ignore, Mutex, noRows } from '@statekeep/core/for-checkpoint';
import { auditLog } from '../log/audit';
import { DamagedFile, MissingFile, orDamage } from '../log/frames';
import { deltaBehind, holdsNoRows, type LogFolder, type LogPosition } from '../log/log-folder';
import { StoreLog } from '../log/store-log';
import { Replay } from './replay';
import type { SharedCopy } from './shared-copy';
import type { WorkingCopy } from './working-copy';

/** A reader whose files keep being pruned under it gives up after this many tries. */
const MAX_ATTEMPTS = 20;

interface Found {
  readonly values: Values['values'];
  readonly at: LogPosition;
}

/** One store: its log, which is the truth, and its rows in the working copy, which follow the log. */
export class LoggedStore {
  /** A snapshot was found damaged. */
  wantsSnapshot = false;
  private readonly log: StoreLog;
  /** Held while the working copy is used, so that a reader never sees half a delta. */
  private readonly rows = new Mutex();
  private applied: { copy: WorkingCopy; position: LogPosition } | undefined;
  private salvaged: Promise<LogPosition> | undefined;

  constructor(
    readonly store: string,
    readonly folder: LogFolder,
    private readonly shared: SharedCopy,
    /** Treats the log as ending at its last whole record, and refuses writes. */
    private readonly salvage: boolean,
  ) {
    this.log = new StoreLog(folder);
  }

  async head(): Promise<Bytes | undefined> {
    return (await this.target(true)).head;
  }

  async load(): Promise<void> {
    if ((await this.target(false)).number > 0) await this.read(ignore);
  }

  async get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<Values> {
    const lookUp = () => this.read(async (copy, at) => ({ values: await copy.get(table, keys, maxBytes), at }));
    const { values, at } = await (table.table === 'history'
      ? this.despitePruning(async () => this.resolve(await lookUp()))
      : lookUp());
    return { values, head: at.head };
  }

  scan(table: TableId, scan: Scan): Promise<Page> {
    return this.read(async (copy, { head }) => ({ ...(await copy.scan(table, scan)), head }));
  }

  /** The synced delta is the commit. The working copy takes it afterwards, while the caller goes on. */
  async write(write: Write): Promise<LogPosition | undefined> {
    if (this.salvage)
      throw new NotWrittenError(
        'With salvage set, a checkpoint can only be read. Take a savepoint of it, and go on from that.',
      );
    const position = await this.log.append(write);
    if (position === undefined) return undefined;
    const earlier = this.rows.idle();
    // If this fails, the next read catches up from the file and reports what is wrong.
    this.read(ignore).catch(() => this.log.unapplied.splice(0));
    await earlier;
    return position;
  }

  /** Runs `work` on rows that are at least as new as any head that was reported. */
  read<T>(work: (copy: WorkingCopy, position: LogPosition) => T | Promise<T>): Promise<T> {
    return this.rows.run(() => this.shared.use(async (copy) => work(copy, await this.catchUp(copy))));
  }

  erase(head: Bytes): Promise<void> {
    return this.rows.run(() => this.log.erase(head));
  }

  release(): Promise<void> {
    return this.rows.run(async () => {
      const { applied } = this;
      this.applied = undefined;
      // A dropped store's mark is all that the copy still has of it.
      if (applied !== undefined && applied.copy === this.shared.current && holdsNoRows(applied.position))
        await this.shared.use((copy) =>
          copy.apply(this.store, { generation: '', rows: noRows(), discard: [] }, undefined),
        );
      await this.shared.current?.release(this.store);
    });
  }

  idle(): Promise<void> {
    return this.rows.idle();
  }

  /** Gives `history` rows their values. */
  private async resolve({ values, at }: Found): Promise<Found> {
    const { folder } = this;
    const resolved = [];
    for (const value of values) resolved.push(value && (await folder.resolve(value)));
    // If the log was erased and begun again, a pointer has led into another delta of the same number.
    const mayBeForeign = folder.isErasable && !this.salvage && values.some((value) => deltaBehind(value) !== undefined);
    if (mayBeForeign && !(await folder.deltas.holds(at)))
      throw new MissingFile(folder.files, folder.deltaPath(at.number));
    return { values: resolved, at };
  }

  private async catchUp(copy: WorkingCopy): Promise<LogPosition> {
    let at = this.applied?.copy === copy ? this.applied.position : undefined;
    const replay = new Replay(this.folder, copy, this.store);
    const unapplied = this.log.unapplied.splice(0);
    const target = await this.target(false);
    this.applied = undefined;
    for (const delta of unapplied) {
      if (delta.position.parent !== at?.id) break;
      await replay.apply(delta);
      at = delta.position;
    }
    if (at?.id !== target.id) {
      at = await this.despitePruning(async () => {
        const end = await this.target(false);
        await replay.to(end);
        return end;
      });
      this.wantsSnapshot ||= replay.metDamage;
    }
    this.applied = { copy, position: at };
    return at;
  }

  /** A file that another process has just pruned looks like damage. It is damage if it recurs with no pruning in between. */
  private async despitePruning<T>(work: () => Promise<T>): Promise<T> {
    let oldest: string | undefined;
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const outcome = await orDamage(work);
      if (!(outcome instanceof DamagedFile)) return outcome;
      const { deltas, snapshots } = await this.folder.list();
      const before = oldest;
      oldest = [deltas[0], snapshots[0]].join();
      if (oldest === before) throw outcome;
      await this.target(true);
    }
    throw new StateStoreError(
      'UNAVAILABLE',
      'Its writer prunes files faster than they can be read here. Try again, or raise minBatchesToRetain.',
    );
  }

  private target(fresh: boolean): Promise<LogPosition> {
    if (this.salvage) return (this.salvaged ??= auditLog(this.folder).then(({ lastWhole }) => lastWhole()));
    return fresh ? this.log.refresh() : this.log.known();
  }
}
