import { createRequire } from 'node:module';
import { openCheckpointFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { flattenConfig, invalidArgument, show } from '@statekeep/core/for-packages';
import type { Format, OpenedCheckpoint, OpenRequest } from '../../formats/format';
import type * as Spark from '../../formats/spark';
import type * as Statekeep from '../../formats/statekeep';
import { warnerOf, type StoreOptions, type ToolOptions } from './options';
import { UNFINISHED_MARK } from './with-target';

/** Loads a format when it is first needed, so that a tool does not wait for the other one's libraries. */
const load = createRequire(__filename);

/** A format is loaded only if the folder has one of its names. Stores with no log may be on a server, and need none. */
const FORMATS: readonly { names?: readonly string[]; open: Format }[] = [
  { names: ['log'], open: (source) => (load('../../formats/statekeep') as typeof Statekeep).openQuery(source) },
  {
    names: ['offsets', 'commits', 'metadata'],
    open: (source) => (load('../../formats/spark') as typeof Spark).openSpark(source),
  },
  { open: (source) => (load('../../formats/statekeep') as typeof Statekeep).openStores(source) },
];

/** Finds out what kind of checkpoint a folder or URL holds, and opens it. */
export async function openCheckpoint(
  location: string,
  options: ToolOptions & StoreOptions,
  { salvage = false, logOnly = false } = {},
): Promise<OpenedCheckpoint> {
  if (typeof location !== 'string' || location === '')
    throw invalidArgument(`A checkpoint is named by its folder or URL, not by ${show(location)}.`);
  options.signal?.throwIfAborted();
  const config = { ...flattenConfig(options.config ?? {}), checkpointLocation: location };
  const files = await openCheckpointFiles(config);
  try {
    const { keySchema, valueSchema, operator: operatorId, operatorName } = options;
    const warn = warnerOf(options);
    const hints = { keySchema, valueSchema, operatorId, operatorName };
    const checkpoint = await recognize({ files, config, ...hints, salvage, logOnly, warn });
    if (checkpoint.format !== 'spark' && (keySchema ?? valueSchema ?? operatorName) !== undefined)
      warn("A schema or an operator's name is for Spark's checkpoints. This one is Statekeep's, so it is not used.");
    return closingAlso(checkpoint, files);
  } catch (error) {
    await files.close();
    throw error;
  }
}

async function recognize(source: OpenRequest): Promise<OpenedCheckpoint> {
  const place = source.files.locate('');
  const names = await source.files.list('');
  if (names.includes(UNFINISHED_MARK))
    throw invalidArgument(`${place} is the target of a tool that has not finished. If that has ended, delete it.`);
  for (const format of FORMATS) {
    if (format.names?.some((name) => names.includes(name)) === false) continue;
    const checkpoint = await format.open(source);
    if (checkpoint !== undefined) return checkpoint;
  }
  const problem = names.length === 0 ? 'is empty or does not exist' : "is neither Statekeep's checkpoint nor Spark's";
  throw invalidArgument(`${place} ${problem}. Name the folder that was the query's checkpointLocation.`);
}

function closingAlso(checkpoint: OpenedCheckpoint, files: CheckpointFiles): OpenedCheckpoint {
  const close = checkpoint[Symbol.asyncDispose].bind(checkpoint);
  return Object.assign(checkpoint, {
    [Symbol.asyncDispose]: () => Promise.resolve(close()).finally(() => files.close()),
  });
}
