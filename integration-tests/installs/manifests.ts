import { readdirSync } from 'node:fs';
import path from 'node:path';
import { read, ROOT } from '../docs/pages';

/** `folder` is a path from the repository's root. */
export function manifestOf(folder: string) {
  return JSON.parse(read(`${folder}/package.json`));
}

export const PACKAGES = readdirSync(path.join(ROOT, 'packages'));

/** The packages that have no tarball, and come inside those of others. */
export const BUNDLED = ['checkpoint', 'files'];
