import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';

export const BIN = path.join(__dirname, '../dist/bin.js');

const running = new Set<ChildProcessWithoutNullStreams>();
afterEach(() => running.forEach((child) => child.kill('SIGKILL')));

/** Starts the built command. With `cwd`, its temporary files go there too. */
export function launch(args: readonly unknown[], cwd?: string) {
  const env = { ...process.env, ...(cwd && { TMPDIR: cwd }) };
  const child = spawn(process.execPath, [BIN, ...args.map(String)], { cwd, env });
  running.add(child);
  const seen = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const)
    child[name].setEncoding('utf8').on('data', (text) => (seen[name] += text));
  const ended = once(child, 'close').then(([status, signal]) => (running.delete(child), { status, signal, ...seen }));

  /** Resolves when a stream has shown the pattern, and rejects if the command ends first. */
  async function shows(name: keyof typeof seen, pattern: RegExp): Promise<void> {
    const early = ended.then((result) => pattern.test(seen[name]) || Promise.reject(new Error(JSON.stringify(result))));
    while (!pattern.test(seen[name])) await Promise.race([once(child[name], 'data'), early]);
  }
  return { child, ended, shows };
}

export function statekeep(...args: unknown[]) {
  return launch(args).ended;
}

export function flagsOf(flag: string, config: object): string[] {
  return Object.entries(config).flatMap(([key, value]) => [flag, `${key}=${value}`]);
}
