// Packs each built package as <folder>/<name>.tgz. The folder is the first argument, or else tarballs/ in the repository.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import path from 'node:path';

const root = path.dirname(import.meta.dirname);
const [given] = process.argv.slice(2);
// `npm run` moves to the repository's root, and leaves the user's folder in INIT_CWD.
const folder = given === undefined ? path.join(root, 'tarballs') : path.resolve(process.env.INIT_CWD ?? '', given);

/** tsc leaves behind what it built from a file that has since been renamed or deleted. */
function removeStaleOutput(home) {
  for (const file of readdirSync(path.join(home, 'dist'), { recursive: true })) {
    const source = file.replace(/\.(js|d\.ts)$/, '.ts');
    if (source !== file && !existsSync(path.join(home, 'src', source))) rmSync(path.join(home, 'dist', file));
  }
}

for (const name of readdirSync(path.join(root, 'packages'))) removeStaleOutput(path.join(root, 'packages', name));

mkdirSync(folder, { recursive: true });
const env = { ...process.env, npm_config_pack_destination: folder };
const packed = execSync('npm pack --json --workspace=packages', { cwd: root, env, encoding: 'utf8' });
for (const { name, filename } of JSON.parse(packed)) {
  const tarball = path.join(folder, `${path.basename(name)}.tgz`);
  renameSync(path.join(folder, filename), tarball);
  console.log(tarball);
}
