import { createHash } from 'node:crypto';
import { promises as fs, readFileSync } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { localFolderOf } from '@statekeep/checkpoint';
import { StateStoreError } from '@statekeep/core';
import { openFilesRemedy } from '@statekeep/core/for-checkpoint';
import RocksDB from 'rocksdb-native';

const OPTIONS = {
  // Opening replays at most one memtable of log, so a small one restarts quickly, and bounds memory.
  writeBufferSize: 16 * 1024 * 1024,
  tableBlockSize: 4096,
  // The owner caches rows and the system caches files. A third cache between the two costs more than it saves.
  blockCache: false,
  tableCacheIndexAndFilterBlocks: false,
  maxBackgroundJobs: 2,
};

const MAX_OPEN_FILES = 512;

/** More processes than this on one checkpoint and one machine means that something else is wrong. */
const MAX_SLOTS = 256;

export interface OpenDatabase {
  readonly db: RocksDB;
  readonly folder: string;
  /** Whether it was made just now. */
  readonly isNew: boolean;
}

/** Where the working copies of one checkpoint live. Checkpoints that share a `localDir` get a folder each. */
export function workingFolderOf(checkpointLocation: string, localDir: string | undefined): string {
  const identity = createHash('sha256')
    .update(localFolderOf(checkpointLocation) ?? checkpointLocation)
    .digest('hex');
  return path.resolve(localDir ?? defaultLocalDir(), `rocksdb-${identity.slice(0, 16)}`);
}

function defaultLocalDir(): string {
  return path.join(os.tmpdir(), `statekeep-${process.getuid?.() ?? 'user'}`);
}

/** RocksDB lets one process into a folder, so each takes the first numbered slot that nobody holds. */
export async function openFreeSlot(root: string): Promise<OpenDatabase> {
  try {
    await fs.mkdir(root, { recursive: true, mode: 0o700 });
    await checkOwnership(path.dirname(root));
    for (let slot = 0; slot < MAX_SLOTS; slot++) {
      const opened = await openOrReplace(path.join(root, String(slot)));
      if (opened !== undefined) return opened;
    }
    throw new Error(`all ${MAX_SLOTS} slots are locked`);
  } catch (cause) {
    const reason = (cause as Error).message;
    const remedy = openFilesRemedy(cause) ?? 'Set rocksdb.localDir to a local folder with free space.';
    throw new StateStoreError('UNAVAILABLE', `Cannot open RocksDB in ${root} (${reason}). ${remedy}`, { cause });
  }
}

/** The default folder has a name that others can guess, and whoever made it could plant state in it. */
async function checkOwnership(localDir: string): Promise<void> {
  const uid = process.getuid?.();
  if (localDir === defaultLocalDir() && uid !== undefined && (await fs.lstat(localDir)).uid !== uid)
    throw new Error('the folder belongs to another user');
}

/** A copy that does not open is damaged, and worth nothing: the checkpoint has all that it held. */
async function openOrReplace(folder: string): Promise<OpenDatabase | undefined> {
  try {
    return await openUnlessLocked(folder);
  } catch (error) {
    if (openFilesRemedy(error) !== undefined) throw error;
    await deleteDatabase(folder);
    return openUnlessLocked(folder);
  }
}

async function openUnlessLocked(folder: string): Promise<OpenDatabase | undefined> {
  const isNew = await fs.access(path.join(folder, 'CURRENT')).then(
    () => false,
    () => true,
  );
  const db = new RocksDB(folder, { ...OPTIONS, maxOpenFiles: maxOpenFiles() });
  try {
    await db.ready();
    return { db, folder, isNew };
  } catch (error) {
    if (/lock hold by current process|while lock file|failed to create lock file/i.test((error as Error).message))
      return undefined;
    throw error;
  }
}

/** A quarter of what the process may open, where the system tells that. */
function maxOpenFiles(): number {
  try {
    const limit = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
    return Math.min(MAX_OPEN_FILES, Math.floor(Number(limit ?? Infinity) / 4));
  } catch {
    return MAX_OPEN_FILES;
  }
}

/** Moves the folder aside first, so that a process that takes the slot meanwhile never finds half a database. */
export async function deleteDatabase(folder: string): Promise<void> {
  const aside = await fs.mkdtemp(`${folder}-deleted-`);
  try {
    await fs.rename(folder, path.join(aside, 'db'));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  } finally {
    await fs.rm(aside, { recursive: true, force: true });
  }
}
