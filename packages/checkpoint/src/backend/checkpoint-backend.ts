import {
  readCoreSettings,
  type Backend,
  type BackendTraits,
  type Bytes,
  type Config,
  type Page,
  type Scan,
  type TableId,
  type Values,
  type Write,
} from '@statekeep/core';
import { Mutex } from '@statekeep/core/for-checkpoint';
import { auditLog } from '../log/audit';
import { LogFolder, STATE_FOLDER } from '../log/log-folder';
import type { CheckpointFiles } from '../storage/checkpoint-files';
import { openCheckpointFiles } from '../storage/location';
import { LoggedStore } from './logged-store';
import { SharedCopy } from './shared-copy';
import { Snapshotter } from './snapshotter';
import type { WorkingCopy } from './working-copy';

/** The traits of state kept in files. All such backends share them, since they open each other's checkpoints. */
const CHECKPOINT_TRAITS: BackendTraits = {
  ordered: true,
  durable: true,
  budgeted: true,
  maxKeyBytes: 64 * 1024,
  maxValueBytes: 64 * 1024 * 1024,
  maxWriteBytes: 16 * 1024 * 1024,
  retainedVersions: 100,
  selfTimed: true,
};

export interface CheckpointBackendOptions {
  /** Called when rows are first needed, and again if the copy fails. */
  openWorkingCopy(): Promise<WorkingCopy>;
  /** Whether the copy is in the heap, so that caching its rows would gain nothing. */
  inMemory: boolean;
}

/** A backend whose truth is a log of files in `checkpointLocation`, and whose reads go to a working copy. */
export async function openCheckpointBackend(config: Config, options: CheckpointBackendOptions): Promise<Backend> {
  return new CheckpointBackend(await openCheckpointFiles(config), options, readCoreSettings(config).salvage);
}

interface OpenStore {
  readonly logged: LoggedStore;
  readonly snapshots: Snapshotter;
  /** Counts of calls. */
  started: number;
  ended: number;
}

class CheckpointBackend implements Backend {
  readonly traits: BackendTraits;
  private readonly copy: SharedCopy;
  private readonly stores = new Map<string, OpenStore>();
  private readonly snapshotTurn = new Mutex();
  private written = false;

  constructor(
    private readonly files: CheckpointFiles,
    options: CheckpointBackendOptions,
    private readonly salvage: boolean,
  ) {
    this.traits = { ...CHECKPOINT_TRAITS, inMemory: options.inMemory };
    this.copy = new SharedCopy(() => options.openWorkingCopy());
  }

  listStores(): Promise<string[]> {
    return this.files.list(STATE_FOLDER);
  }

  head(store: string): Promise<Bytes | undefined> {
    return this.use(store, ({ logged }) => logged.head());
  }

  load(store: string): Promise<void> {
    return this.use(store, ({ logged }) => logged.load());
  }

  get(table: TableId, keys: readonly Bytes[], maxBytes?: number): Promise<Values> {
    return this.use(table.store, ({ logged }) => logged.get(table, keys, maxBytes));
  }

  scan(table: TableId, scan: Scan): Promise<Page> {
    return this.use(table.store, ({ logged }) => logged.scan(table, scan));
  }

  write(store: string, write: Write): Promise<boolean> {
    return this.use(store, async ({ logged, snapshots }) => {
      const position = await logged.write(write);
      if (position === undefined) return false;
      this.written = true;
      await snapshots.consider(position, write.discard.length > 0);
      return true;
    });
  }

  maintain(store: string): Promise<void> {
    return this.use(store, ({ snapshots }) => snapshots.now());
  }

  async verify(store: string): Promise<string[]> {
    return (await auditLog(new LogFolder(this.files, store))).damage.map(({ message }) => message);
  }

  erase(store: string, head: Bytes): Promise<void> {
    return this.use(store, ({ logged, snapshots }) => {
      snapshots.cancel();
      return logged.erase(head);
    });
  }

  async release(store: string): Promise<void> {
    const open = this.stores.get(store);
    if (open === undefined) return;
    await open.snapshots.release();
    const { started } = open;
    const wasIdle = open.ended === started;
    await open.logged.release();
    // Two logs of one store must never use the working copy at once.
    if (wasIdle && open.started === started) this.stores.delete(store);
  }

  memoryUsedBytes(store: string): number {
    return this.copy.current?.memoryUsedBytes(store) ?? 0;
  }

  /** Running snapshots finish first. Otherwise a job that is always short would never prune its log. */
  async close(): Promise<void> {
    for (const { logged, snapshots } of this.stores.values()) {
      await snapshots.finish();
      await logged.idle();
    }
    // That of a released store may still be pruning.
    await this.snapshotTurn.idle();
    try {
      await this.copy.close(this.written);
    } finally {
      await this.files.close();
    }
  }

  private async use<T>(name: string, call: (store: OpenStore) => Promise<T>): Promise<T> {
    let store = this.stores.get(name);
    if (store === undefined) {
      const logged = new LoggedStore(name, new LogFolder(this.files, name), this.copy, this.salvage);
      this.stores.set(
        name,
        (store = { logged, snapshots: new Snapshotter(logged, this.snapshotTurn), started: 0, ended: 0 }),
      );
    }
    store.started++;
    try {
      return await call(store);
    } finally {
      store.ended++;
    }
  }
}
