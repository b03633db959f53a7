import type { SparkFiles } from '../bytes/spark-files';
import type { Offsets } from './batch-log';

/** Copies what the sources keep for themselves. A file source forgets the files that it found after the batch. */
export async function copySourceLogs(from: SparkFiles, to: SparkFiles, offsets: Offsets): Promise<void> {
  for (const source of await from.list('sources')) {
    const folder = `sources/${source}`;
    const line = offsets.version === 1 ? offsets.rest[Number(source)] : offsetById(offsets, source);
    const logOffset = /^\{"logOffset":(\d+)\}$/.exec(line ?? '')?.[1];
    const names = await from.list(folder);
    for (const name of logOffset === undefined ? names : fileLogUpTo(names, Number(logOffset)))
      await copyTree(from, to, `${folder}/${name}`);
  }
}

function offsetById({ rest }: Offsets, id: string): string | undefined {
  return rest.find((line) => line.startsWith(`${id}:`))?.slice(id.length + 1);
}

/**
 * Where Spark has compacted the entries up to `last` into a later one, all are kept. That loses and repeats nothing:
 * the next batch then takes every file that was found since.
 */
function fileLogUpTo(names: readonly string[], last: number): readonly string[] {
  const present = new Set(names);
  let id = last;
  while (present.has(String(id))) id--;
  if (id >= 0 && !present.has(`${id}.compact`)) return names;
  return names.filter((name) => !(Number.parseInt(name, 10) > last));
}

async function copyTree(from: SparkFiles, to: SparkFiles, path: string): Promise<void> {
  const names = await from.list(path);
  for (const name of names) await copyTree(from, to, `${path}/${name}`);
  if (names.length > 0) return;
  const bytes = await from.find(path).catch((error: unknown) => {
    // An empty folder lists as a file does.
    if ((error as { cause?: NodeJS.ErrnoException }).cause?.code !== 'EISDIR') throw error;
  });
  if (bytes) await to.write(path, bytes);
}
