// Packs each built package as <folder>/<name>.tgz. The folder is the first argument, or else tarballs/ in the repository.
// A package that others bundle has no tarball of its own.
import { execSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

const root = path.dirname(import.meta.dirname);
const [given] = process.argv.slice(2);
// `npm run` moves to the repository's root, and leaves the user's folder in INIT_CWD.
const folder = given === undefined ? path.join(root, 'tarballs') : path.resolve(process.env.INIT_CWD ?? '', given);

const homeOf = (name) => path.join(root, 'packages', path.basename(name));
const manifestOf = (name) => JSON.parse(readFileSync(path.join(homeOf(name), 'package.json'), 'utf8'));

/** tsc leaves behind what it built from a file that has since been renamed or deleted. */
function removeStaleOutput(home, dist) {
  for (const file of readdirSync(dist, { recursive: true })) {
    const source = file.replace(/\.(js|d\.ts)$/, '.ts');
    if (source !== file && !existsSync(path.join(home, 'src', source))) rmSync(path.join(dist, file));
  }
}

function copyPackage(manifest, target) {
  const home = homeOf(manifest.name);
  for (const entry of ['LICENSE', 'README.md', ...manifest.files])
    if (existsSync(path.join(home, entry)))
      cpSync(path.join(home, entry), path.join(target, entry), { recursive: true });
  rmSync(path.join(target, 'dist/.tsbuildinfo'));
  removeStaleOutput(home, path.join(target, 'dist'));
  writeFileSync(path.join(target, 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
}

/**
 * Copies a package with those that it bundles. A package manager takes the dependencies of a bundled package to be in
 * the tarball too, so they move to the outer manifest, where it installs them.
 */
function stage(manifest, target) {
  const outer = structuredClone(manifest);
  for (const name of manifest.bundleDependencies ?? []) {
    const { dependencies, peerDependencies, ...bundled } = manifestOf(name);
    outer.dependencies = { ...dependencies, ...outer.dependencies };
    outer.peerDependencies = { ...peerDependencies, ...outer.peerDependencies };
    copyPackage(bundled, path.join(target, 'node_modules', name));
  }
  copyPackage(outer, target);
}

const manifests = readdirSync(path.join(root, 'packages')).map(manifestOf);
const bundled = manifests.flatMap(({ bundleDependencies = [] }) => bundleDependencies);
const staging = mkdtempSync(path.join(tmpdir(), 'statekeep-pack-'));
try {
  for (const manifest of manifests)
    if (!bundled.includes(manifest.name)) stage(manifest, path.join(staging, path.basename(manifest.name)));

  mkdirSync(folder, { recursive: true });
  const env = { ...process.env, npm_config_pack_destination: folder };
  const staged = readdirSync(staging).map((name) => `./${name}`);
  const packed = execSync(`npm pack --json ${staged.join(' ')}`, { cwd: staging, env, encoding: 'utf8' });
  for (const { name, filename } of JSON.parse(packed)) {
    const tarball = path.join(folder, `${path.basename(name)}.tgz`);
    renameSync(path.join(folder, filename), tarball);
    console.log(tarball);
  }
} finally {
  rmSync(staging, { recursive: true });
}
