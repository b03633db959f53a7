import { promises as fs } from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { localFolderOf, openCheckpointFiles, syncFolder, type CheckpointFiles } from '@statekeep/checkpoint';
import { messageOf, StateStoreError, type Config } from '@statekeep/core';
import { flattenConfig, hasCode, invalidArgument, show } from '@statekeep/core/for-packages';
import type { Target, Written } from '../../formats/format';
import { warnerOf, type ToolOptions } from './options';

/** The first file of a target, deleted after its last. It claims the target, and keeps tools from reading half of one. */
export const UNFINISHED_MARK = 'UNFINISHED';

type Fill = (target: Target) => Promise<Written>;

/** Has `fill` write a new checkpoint, which appears whole or not at all. */
export async function withTarget(
  given: string,
  source: string | undefined,
  options: ToolOptions,
  fill: Fill,
): Promise<Written & { location: string }> {
  if (typeof given !== 'string' || given === '')
    throw invalidArgument(`A target is named by its folder or URL, not by ${show(given)}.`);
  const config = flattenConfig(options.config ?? {});
  const folder = localFolderOf(given);
  if (source !== undefined && `${await identityOf(given)}/`.startsWith(`${await identityOf(source)}/`))
    throw invalidArgument(`The target ${show(given)} is the checkpoint or lies in it. Choose a place outside.`);
  if (folder !== undefined) return { location: folder, ...(await fillBeside(folder, config, warnerOf(options), fill)) };
  const scratch = await fs.mkdtemp(path.join(os.tmpdir(), 'statekeep-tool-'));
  try {
    return { location: given, ...(await fillInPlace({ ...config, checkpointLocation: given }, given, scratch, fill)) };
  } finally {
    await fs.rm(scratch, { recursive: true, force: true });
  }
}

/** A local target is written in a folder beside it, on the same disk, and renamed. */
async function fillBeside(
  folder: string,
  config: Config,
  warn: (message: string) => void,
  fill: Fill,
): Promise<Written> {
  const [parent, stem] = [path.dirname(folder), `${path.basename(folder)}.unfinished-`];
  const refuseExisting = async () => {
    if (await fs.lstat(folder).catch(() => undefined)) throw alreadyExists(folder);
  };
  await refuseExisting();
  const holder = await onDisk(folder, async () => {
    await fs.mkdir(parent, { recursive: true });
    for (const name of await fs.readdir(parent))
      if (name.startsWith(stem)) warn(`${path.join(parent, name)} is from another run. If that has ended, delete it.`);
    return fs.mkdtemp(path.join(parent, stem));
  });
  try {
    const staged = path.join(holder, 'checkpoint');
    const written = await fillInPlace({ ...config, checkpointLocation: staged }, folder, holder, fill);
    await refuseExisting();
    await onDisk(folder, async () => {
      await fs.rename(staged, folder);
      await syncFolder(parent);
    });
    return written;
  } finally {
    await fs.rm(holder, { recursive: true, force: true });
  }
}

async function fillInPlace(config: Config, location: string, scratch: string, fill: Fill): Promise<Written> {
  const files = await openCheckpointFiles(config);
  try {
    // Of two tools that race, the slower may get the mark only after the other has finished.
    const isEmpty = async () => (await files.list('')).every((name) => name === UNFINISHED_MARK);
    if (!(await isEmpty()) || !(await files.create(UNFINISHED_MARK, new Uint8Array()))) throw alreadyExists(location);
    const ours = await isEmpty();
    try {
      if (!ours) throw alreadyExists(location);
      const written = await fill({ files, config, location, scratch });
      await files.remove(UNFINISHED_MARK);
      return written;
    } catch (error) {
      // If this fails too, the mark stays and says so.
      await abandon(files, ours).catch(() => undefined);
      throw error;
    }
  } finally {
    await files.close();
  }
}

async function abandon(files: CheckpointFiles, ours: boolean): Promise<void> {
  if (ours) for (const name of await files.list('')) if (name !== UNFINISHED_MARK) await removeTree(files, name);
  await files.remove(UNFINISHED_MARK);
}

async function removeTree(files: CheckpointFiles, name: string): Promise<void> {
  const inside = await files.list(name);
  for (const inner of inside) await removeTree(files, `${name}/${inner}`);
  if (inside.length === 0) await files.remove(name);
}

/** One spelling for each place, through symbolic links, although its last parts may not exist yet. */
async function identityOf(location: string): Promise<string> {
  const folder = localFolderOf(location);
  if (folder === undefined) return location.replace(/^\w+:|\/+$/g, '');
  const real = await fs.realpath(folder).catch(() => undefined);
  if (real !== undefined || folder === path.dirname(folder)) return (real ?? folder).replaceAll(path.sep, '/');
  return `${await identityOf(path.dirname(folder))}/${path.basename(folder)}`;
}

async function onDisk<T>(folder: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (hasCode(cause, 'ENOTEMPTY')) throw alreadyExists(folder);
    const message = `Cannot create ${folder} (${messageOf(cause)}). Choose a place where this process may write.`;
    throw new StateStoreError('UNAVAILABLE', message, { cause });
  }
}

function alreadyExists(location: string): StateStoreError {
  // It may well be the user's checkpoint, as when `write` is given no target, so do not advise deleting it.
  return invalidArgument(
    `The target ${location} already exists. A tool changes nothing in place: name a new target as the last argument.`,
  );
}
