import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { ROOT } from '../docs/pages';
import { manifestOf } from './manifests';

export { ROOT };
/** An install may have to download everything. */
export const INSTALL_TIMEOUT_MS = 600_000;

const scratch = realpathSync(mkdtempSync(path.join(tmpdir(), 'statekeep-installs-')));
afterAll(() => rmSync(scratch, { recursive: true, force: true }), INSTALL_TIMEOUT_MS);

const programs = path.join(scratch, 'programs');
mkdirSync(programs);
for (const name of ['pnpm', 'tsc', 'publint', 'attw'])
  symlinkSync(path.join(ROOT, 'node_modules/.bin', name), path.join(programs, name));

/** A user's shell has those few programs, and none of what `npm test` adds, such as this repository's npm settings. */
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !isAddedByNpm(name))),
  PATH: [programs, ...process.env.PATH.split(path.delimiter)]
    .filter((folder) => !folder.includes('node_modules/.bin'))
    .join(path.delimiter),
  TMPDIR: scratch,
  npm_config_prefer_offline: 'true',
};

/** Anyone could publish a package under one of our names, so here the scope's registry is a server that only takes notes. */
export const askedOfRegistry: string[] = [];
const registry = createServer((request, response) => {
  askedOfRegistry.push(decodeURIComponent(request.url.slice(1)));
  response.writeHead(404, { connection: 'close' }).end('{}');
});
beforeAll(async () => {
  await once(registry.listen(0, '127.0.0.1'), 'listening');
  env['npm_config_@statekeep:registry'] = `http://127.0.0.1:${(registry.address() as AddressInfo).port}/`;
});
afterEach(() => expect(askedOfRegistry.splice(0)).toEqual([]));
afterAll(() => void registry.close());

function isAddedByNpm(name: string): boolean {
  return /^(npm_(?!config_)|npm_config_(ignore_scripts|local_prefix|loglevel)$|INIT_CWD$|NODE_PATH$|JEST_)/.test(name);
}

/** `name@range`, as this repository has it. */
export function devDependency(name: string): string {
  return `${name}@${manifestOf('.').devDependencies[name]}`;
}

/** A user's folder, outside the repository. All of a test file's are side by side. */
export class Project {
  readonly folder: string;

  constructor(name: string, files: Record<string, string> = { 'package.json': '{}' }) {
    this.folder = path.join(scratch, name);
    mkdirSync(this.folder);
    this.write(files);
  }

  write(files: Record<string, string>): void {
    for (const [name, content] of Object.entries(files)) writeFileSync(path.join(this.folder, name), content);
  }

  async attempt(program: string, ...args: string[]) {
    const child = spawn(program, args, { cwd: this.folder, env, stdio: ['ignore', 'pipe', 'pipe'] });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'] as const)
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const [status] = await once(child, 'close');
    return { status, ...output };
  }

  /** Resolves with the standard output of a program that has to succeed. */
  async run(program: string, ...args: string[]): Promise<string> {
    const { status, stdout, stderr } = await this.attempt(program, ...args);
    if (status !== 0) throw new Error(`${[program, ...args].join(' ')} ended with ${status}:\n${stdout}${stderr}`);
    return stdout;
  }

  /** The names of all installed packages, however deep they lie. */
  installed(): string[] {
    const paths = readdirSync(path.join(this.folder, 'node_modules'), { recursive: true, encoding: 'utf8' });
    const names = paths.flatMap(
      (file) => /(?:^|node_modules\/)((?:@[^/]+\/)?[^/]+)\/package\.json$/.exec(file)?.[1] ?? [],
    );
    return [...new Set(names)].sort();
  }
}

/** Packs the build as `npm run pack` does, and gives the paths of tarballs by their packages' short names. */
export async function packTarballs(): Promise<(...names: string[]) => string[]> {
  const tarballs = new Project('tarballs', {});
  await tarballs.run('node', path.join(ROOT, 'scripts/pack.mjs'), tarballs.folder);
  return (...names) => names.map((name) => path.join(tarballs.folder, `${name}.tgz`));
}
