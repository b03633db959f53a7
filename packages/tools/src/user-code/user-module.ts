import { existsSync } from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '@statekeep/core';
import { hasCode, invalidArgument, show } from '@statekeep/core/for-packages';

type Exports = Readonly<Record<string, unknown>>;

/** Loads a job or a transform, ESM or CommonJS, and gives its exports as ESM would have written them. */
export async function importUserModule(file: string): Promise<Exports> {
  const absolute = path.resolve(file);
  if (!existsSync(absolute)) throw invalidArgument(`There is no file ${show(file)} in ${process.cwd()}.`);
  let namespace: Exports;
  try {
    namespace = (await import(pathToFileURL(absolute).href)) as Exports;
  } catch (cause) {
    const remedy = hasCode(cause, 'ERR_UNKNOWN_FILE_EXTENSION')
      ? '. Compile it to JavaScript, or use Node 22.18 or later for TypeScript.'
      : '';
    throw invalidArgument(`${show(file)} failed to load: ${messageOf(cause)}${remedy}`, cause);
  }
  // All that CommonJS exports is its default export, which may have a default of its own.
  return { ...namespace, ...(Object(namespace['default']) as Exports) };
}
