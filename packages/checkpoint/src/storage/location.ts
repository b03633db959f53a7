import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf, readCoreSettings, type Config } from '@statekeep/core';
import { loadModule } from '@statekeep/core/for-checkpoint';
import { invalidConfig } from '@statekeep/core/for-packages';
import type { CheckpointFiles } from './checkpoint-files';
import { LocalFiles } from './local-files';

/** What the package for a kind of URL exports under the name `openCheckpointFiles`. */
type Opener = (config: Config) => Promise<CheckpointFiles>;

const PACKAGES: Readonly<Record<string, string>> = { s3: '@statekeep/s3', s3a: '@statekeep/s3' };

/** Opens the config's `checkpointLocation`. It creates nothing until a file is written. */
export async function openCheckpointFiles(config: Config): Promise<CheckpointFiles> {
  const { checkpointLocation, timeoutMs } = readCoreSettings(config);
  if (checkpointLocation === undefined)
    throw invalidConfig('checkpointLocation is required. Set it to the folder or URL where state is kept.');
  const folder = localFolderOf(checkpointLocation);
  if (folder !== undefined) return new LocalFiles(folder, timeoutMs);

  const scheme = checkpointLocation.slice(0, checkpointLocation.indexOf(':')).toLowerCase();
  const name = Object.hasOwn(PACKAGES, scheme) ? PACKAGES[scheme] : undefined;
  if (name === undefined)
    throw invalidConfig(`checkpointLocation cannot be a ${scheme}:// URL. Use a folder, file:// or s3://.`);
  const module = await loadModule(name, `${scheme}:// checkpoints`);
  return (module['openCheckpointFiles'] as Opener)(config);
}

/** The absolute path that a location names, or `undefined` if it is the URL of something remote. */
export function localFolderOf(location: string): string | undefined {
  if (!/^file:\//i.test(location))
    return /^[a-z][a-z0-9+.-]+:\/\//i.test(location) ? undefined : path.resolve(location);
  try {
    return path.resolve(fileURLToPath(location));
  } catch (error) {
    throw invalidConfig(
      `checkpointLocation is not a usable file URL (${messageOf(error)}). Write file:///absolute/path, or just the path.`,
    );
  }
}
