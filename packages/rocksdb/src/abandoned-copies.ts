import { promises as fs } from 'node:fs';
import path from 'node:path';
import { localFolderOf } from '@statekeep/checkpoint';

const LABEL = 'checkpoint-location';

/** Labels a checkpoint's working folder, and deletes those beside it whose local checkpoints no longer exist. */
export async function deleteAbandonedCopies(own: string, checkpointLocation: string): Promise<void> {
  const checkpoint = localFolderOf(checkpointLocation);
  if (checkpoint !== undefined) await fs.writeFile(path.join(own, LABEL), checkpoint);
  const localDir = path.dirname(own);
  for (const name of await fs.readdir(localDir)) {
    const folder = path.join(localDir, name);
    if (/^rocksdb-[0-9a-f]{16}$/.test(name) && folder !== own && (await isAbandoned(folder)))
      await fs.rm(folder, { recursive: true, force: true });
  }
}

async function isAbandoned(folder: string): Promise<boolean> {
  const checkpoint = await fs.readFile(path.join(folder, LABEL), 'utf8').catch(() => '');
  if (checkpoint === '') return false;
  return fs.access(checkpoint).then(
    () => false,
    (error: unknown) => (error as NodeJS.ErrnoException).code === 'ENOENT',
  );
}
