import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { hasCode, messageOf, show, StateStoreError } from '../errors';

export type Module = Readonly<Record<string, unknown>>;

/** Loads a package or a path as the user's project sees it: from the working folder, then the main script, then from here. */
export async function loadModule(specifier: string, purpose: string): Promise<Module> {
  const request = specifier.startsWith('file:') ? fileURLToPath(specifier) : specifier;
  const isPath = request.startsWith('.') || path.isAbsolute(request);
  const fail = (problem: string, cause?: unknown) =>
    new StateStoreError('PROVIDER_NOT_FOUND', `${show(specifier)}, needed for ${purpose}, ${problem}`, { cause });
  try {
    const file = await resolve(request, isPath);
    if (file !== undefined) return (await load(file)) as Module;
  } catch (cause) {
    throw fail(`failed to load: ${messageOf(cause).split('\n', 1).join('')}`, cause);
  }
  throw fail(
    `was not found. ${isPath ? `There is no such file in ${process.cwd()}.` : howToInstall(packageOf(request))}`,
  );
}

async function resolve(request: string, isPath: boolean): Promise<string | undefined> {
  const project = path.join(process.cwd(), 'package.json');
  const main = process.argv[1];
  const origins = isPath ? [project] : [project, ...(main === undefined ? [] : [path.resolve(main)]), __filename];
  for (const origin of origins) {
    try {
      return createRequire(origin).resolve(request);
    } catch (error) {
      if (!hasCode(error, 'ERR_PACKAGE_PATH_NOT_EXPORTED')) continue;
      // The package is there, but only for `import`.
      const esm = await import('import-meta-resolve');
      return fileURLToPath(esm.resolve(request, pathToFileURL(origin).href));
    }
  }
  return undefined;
}

/** `require` gives all of a CommonJS module's exports, and works in a host with no ES loader. `import()` takes the rest. */
async function load(file: string): Promise<unknown> {
  try {
    return createRequire(__filename)(file);
  } catch (error) {
    if (!hasCode(error, 'ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE')) throw error;
    return import(pathToFileURL(file).href);
  }
}

function packageOf(request: string): string {
  return request.split('/', request.startsWith('@') ? 2 : 1).join('/');
}

/** Our own packages are on no registry. They come as tarballs, which lie beside core's if the project has that one. */
function howToInstall(name: string): string {
  const project = projectAround(process.cwd());
  const install = existsSync(path.join(project, 'pnpm-lock.yaml')) ? 'pnpm add' : 'npm install';
  const [, ours] = /^@statekeep\/(\w+)$/.exec(name) ?? [];
  if (ours === undefined) return `Install it with: ${install} ${name}`;

  const core = coreTarballOf(project);
  const folder = core === undefined ? path.join(project, 'tarballs') : path.dirname(core);
  const tarballs = [...(core === undefined ? ['core'] : []), ours].map((one) => path.join(folder, `${one}.tgz`));
  const command = [install, ...tarballs.map(quoted)].join(' ');
  return tarballs.every((tarball) => existsSync(tarball))
    ? `Install it with: ${command}`
    : `In a clone of Statekeep, run \`npm run pack ${quoted(folder)}\`. Then install it here with: ${command}`;
}

function projectAround(start: string): string {
  for (let folder = start; folder !== path.dirname(folder); folder = path.dirname(folder))
    if (existsSync(path.join(folder, 'package.json'))) return folder;
  return start;
}

function coreTarballOf(project: string): string | undefined {
  try {
    const manifest = readFileSync(path.join(project, 'package.json'), 'utf8');
    const { dependencies, devDependencies } = JSON.parse(manifest) as Record<
      string,
      Record<string, string> | undefined
    >;
    const [, file] = /^file:(.+\.tgz)$/.exec({ ...devDependencies, ...dependencies }['@statekeep/core'] ?? '') ?? [];
    return file === undefined ? undefined : path.resolve(project, file);
  } catch {
    return undefined;
  }
}

/** A path as one word of a shell command. */
function quoted(file: string): string {
  if (process.platform === 'win32') return `"${file}"`;
  return /^[\w@./-]+$/.test(file) ? file : `'${file.replaceAll("'", `'\\''`)}'`;
}
