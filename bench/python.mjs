import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

/** The interpreter of a virtualenv that has one package. It is made on first use, in the cache that CI also uses. */
export function pythonWith(name, version) {
  const cache = process.env.XDG_CACHE_HOME ?? path.join(os.homedir(), '.cache');
  const venv = path.join(cache, 'statekeep-ci', `${name}-${version}`);
  const marker = path.join(venv, 'installed');
  if (!fs.existsSync(marker)) {
    const stdio = ['ignore', 2, 2];
    execFileSync('python3', ['-m', 'venv', '--clear', venv], { stdio });
    execFileSync(path.join(venv, 'bin', 'pip'), ['install', '--quiet', `${name}==${version}`], { stdio });
    fs.writeFileSync(marker, '');
  }
  return path.join(venv, 'bin', 'python');
}
