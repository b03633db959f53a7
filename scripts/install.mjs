// Installs the dependencies unless they are up to date, so that `npm start` and `npm test` work on a fresh clone.
import { execSync } from 'node:child_process';
import { statSync } from 'node:fs';

const modified = (file) => statSync(new URL(`../${file}`, import.meta.url), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const installed = modified('node_modules/.package-lock.json');

if (installed < modified('package-lock.json')) {
  const command = installed === 0 ? 'npm ci' : 'npm install --no-save';
  // Standard output is left to the program that runs next.
  execSync(`${command} --include=dev --ignore-scripts`, {
    cwd: new URL('..', import.meta.url),
    stdio: ['ignore', 2, 2],
  });
}
