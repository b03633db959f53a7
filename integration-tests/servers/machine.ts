import { execFile } from 'node:child_process';
import { lookup } from 'node:dns/promises';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type * as Testcontainers from 'testcontainers';

/** A place to run servers, with a working folder of its own. A port has the same number inside and outside. */
export interface Machine {
  /** The IP address at which tests reach its servers, and the servers each other. */
  readonly host: string;
  /** The address that its servers listen on. */
  readonly bind: string;
  /** Runs a shell script with `args` as "$@", and resolves with its output when it ends, however it does. */
  shell(script: string, ...args: string[]): Promise<string>;
  remove(): Promise<void>;
}

export async function localMachine(): Promise<Machine> {
  const cwd = await mkdtemp(join(tmpdir(), 'statekeep-server-'));
  return {
    host: '127.0.0.1',
    bind: '127.0.0.1',
    shell: (script, ...args) =>
      new Promise((resolve) =>
        execFile('sh', ['-c', script, 'sh', ...args], { cwd }, (_, out, err) => resolve(out + err)),
      ),
    remove: () => rm(cwd, { recursive: true, force: true, maxRetries: 5 }),
  };
}

/** The container only idles, for an hour at most, so a server in it can be killed and started again on the same files. */
export async function containerMachine(image: string, ports: readonly number[]): Promise<Machine> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- it takes seconds to load, so only when it is used
  const { GenericContainer, Wait } = require('testcontainers') as typeof Testcontainers;
  const container = await new GenericContainer(image)
    .withEntrypoint(['sh', '-c', 'echo idling; exec sleep 3600'])
    .withWorkingDir('/data')
    .withExposedPorts(...ports.map((port) => ({ container: port, host: port })))
    .withWaitStrategy(Wait.forLogMessage('idling'))
    .start();
  return {
    host: (await lookup(container.getHost(), 4)).address,
    bind: '0.0.0.0',
    shell: async (script, ...args) => (await container.exec(['sh', '-c', script, 'sh', ...args])).output,
    remove: async () => void (await container.stop({ timeout: 0 })),
  };
}
