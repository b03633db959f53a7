import { randomUUID } from 'node:crypto';
import { promises as fs } from 'node:fs';
import path from 'node:path';
import { types } from 'node:util';
import { messageOf, NotWrittenError, StateStoreError, withTimeout } from '@statekeep/core';
import { ignore, openFilesRemedy } from '@statekeep/core/for-checkpoint';
import { hasCode } from '@statekeep/core/for-packages';
import type { CheckpointFiles } from './checkpoint-files';
import { Semaphore } from './semaphore';

const UNFINISHED = /^\.(.+)\.[0-9a-f-]{36}\.tmp$/;
/** Enough to keep Node's threads busy, however many stores commit at once. */
const MAX_OPEN_FILES = 32;

/** A local folder. A file is written and synced under a temporary name, then linked: unlike a rename, a link never replaces. */
export class LocalFiles implements CheckpointFiles {
  private readonly handles = new Semaphore(MAX_OPEN_FILES);

  constructor(
    private readonly root: string,
    private readonly timeoutMs: number,
  ) {}

  locate(relative: string): string {
    return path.join(this.root, relative);
  }

  read(relative: string, part = { offset: 0, length: Infinity }): Promise<Uint8Array | undefined> {
    return this.ifPresent('read', relative, async (file) => {
      await using handle = await fs.open(file, 'r');
      // A length that comes from a damaged file must not decide what is allocated.
      const length =
        part.length <= 65_536 ? part.length : Math.min(part.length, (await handle.stat()).size - part.offset);
      const buffer = Buffer.allocUnsafe(Math.max(length, 0));
      let filled = 0;
      while (filled < buffer.length) {
        const { bytesRead } = await handle.read(buffer, filled, buffer.length - filled, part.offset + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return buffer.subarray(0, filled);
    });
  }

  size(relative: string): Promise<number | undefined> {
    return this.ifPresent('read', relative, async (file) => (await fs.stat(file)).size);
  }

  async list(folder: string): Promise<string[]> {
    return (await this.names(folder)).filter((name) => !UNFINISHED.test(name));
  }

  async create(
    relative: string,
    content: Uint8Array | AsyncIterable<Uint8Array>,
    isWanted?: () => Promise<boolean>,
  ): Promise<boolean> {
    const file = this.locate(relative);
    const temporary = path.join(path.dirname(file), `.${path.basename(file)}.${randomUUID()}.tmp`);
    const prepare = async () => {
      const write = () => this.writeSynced(temporary, content);
      // A stream may read other files while it is written, so it must not hold a place that they wait for.
      await (types.isUint8Array(content) ? this.handles.run(write) : write());
      return (await isWanted?.()) ?? true;
    };
    try {
      const wanted = await prepare().catch((cause: unknown) => {
        if (cause instanceof StateStoreError && cause.code !== 'UNAVAILABLE') throw cause;
        throw new NotWrittenError(describe('write', file, cause), { cause });
      });
      if (!wanted) return false;
      await this.timed(fs.link(temporary, file));
      await this.handles.run(() => this.timed(syncFolder(path.dirname(file))));
      return true;
    } catch (cause) {
      if (cause instanceof StateStoreError) throw cause;
      const linking = (cause as NodeJS.ErrnoException).syscall === 'link';
      if (linking && hasCode(cause, 'EEXIST')) return false;
      // Someone's removeUnfinished took the temporary file.
      if (linking && hasCode(cause, 'ENOENT') && types.isUint8Array(content))
        return await this.create(relative, content, isWanted);
      if (linking && !hasCode(cause, 'EIO')) throw new NotWrittenError(describe('link', file, cause), { cause });
      throw new StateStoreError('UNAVAILABLE', describe('write', file, cause), { cause });
    } finally {
      await this.timed(fs.unlink(temporary)).catch(ignore);
    }
  }

  async remove(relative: string): Promise<void> {
    await this.ifPresent('delete', relative, (file) => fs.unlink(file));
  }

  async removeUnfinished(folder: string, exceptFor?: string): Promise<void> {
    for (const name of await this.names(folder)) {
      const target = UNFINISHED.exec(name)?.[1];
      if (target !== undefined && `${folder}/${target}` !== exceptFor) await this.remove(`${folder}/${name}`);
    }
  }

  async removeFolder(folder: string, files: readonly string[]): Promise<void> {
    for (const file of files) {
      await this.remove(file);
      await this.ifPresent('delete from', folder, syncFolder);
    }
    await this.ifPresent('delete', folder, (file) =>
      fs.rmdir(file).catch((error: unknown) => {
        if (!hasCode(error, 'ENOTEMPTY', 'EEXIST')) throw error;
      }),
    );
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  private async names(folder: string): Promise<string[]> {
    const read = (file: string) =>
      fs.readdir(file).catch(async (error: unknown) => {
        // If a parent is what is not a folder, stat fails too.
        if (hasCode(error, 'ENOTDIR') && file !== this.root && (await fs.stat(file)).isFile()) return [];
        throw error;
      });
    return (await this.ifPresent('list', folder, read)) ?? [];
  }

  private async writeSynced(file: string, content: Uint8Array | AsyncIterable<Uint8Array>): Promise<void> {
    const handle = await this.timed(openNew(file));
    try {
      for await (const piece of types.isUint8Array(content) ? [content] : content)
        await this.timed(handle.writeFile(piece));
      await this.timed(handle.datasync());
    } finally {
      await this.timed(handle.close());
    }
  }

  private async ifPresent<T>(
    verb: string,
    relative: string,
    request: (file: string) => Promise<T>,
  ): Promise<T | undefined> {
    const file = this.locate(relative);
    try {
      return await this.handles.run(() => this.timed(request(file)));
    } catch (cause) {
      if (hasCode(cause, 'ENOENT')) return undefined;
      throw new StateStoreError('UNAVAILABLE', describe(verb, file, cause), { cause });
    }
  }

  private timed<T>(request: Promise<T>): Promise<T> {
    return withTimeout(request, this.timeoutMs, `The file system of ${this.root}`);
  }
}

/** It makes the folder twice at most, since a store that is being erased may take it away once. */
async function openNew(file: string, attempts = 2): Promise<fs.FileHandle> {
  try {
    return await fs.open(file, 'wx');
  } catch (error) {
    if (!hasCode(error, 'ENOENT') || attempts === 0) throw error;
  }
  await fs.mkdir(path.dirname(file), { recursive: true });
  // Another call may have made an ancestor and not synced it yet, so all are synced. Those that we may not read are not new.
  for (let folder = path.dirname(file); folder !== path.dirname(folder);) {
    await syncFolder((folder = path.dirname(folder))).catch((error: unknown) => {
      if (!hasCode(error, 'EACCES', 'EPERM', 'EROFS', 'EINVAL')) throw error;
    });
  }
  return openNew(file, attempts - 1);
}

/** A new name is durable only once its folder is synced. Windows has no such call, and journals names itself. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  await using handle = await fs.open(folder, 'r');
  await handle.sync();
}

function describe(verb: string, file: string, cause: unknown): string {
  let remedy = openFilesRemedy(cause) ?? 'Check that checkpointLocation is a folder that this process may write to.';
  if (hasCode(cause, 'ENOSPC', 'EDQUOT')) remedy = 'The disk is full: free some space and try again.';
  else if (verb === 'link' && hasCode(cause, 'EPERM', 'ENOTSUP', 'ENOSYS'))
    remedy = 'A checkpoint needs a file system with hard links.';
  return `Cannot ${verb} ${file} (${messageOf(cause)}). ${remedy}`;
}
