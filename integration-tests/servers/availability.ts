import { spawnSync } from 'node:child_process';

export const inCI = process.env.CI === 'true';

/** Whether the command runs and succeeds. It blocks, because Jest must know what to skip before any test starts. */
export function succeeds(command: string, ...args: string[]): boolean {
  return spawnSync(command, args, { stdio: 'ignore', timeout: 20_000 }).status === 0;
}

/** Whether Testcontainers has a daemon to talk to. */
export function hasDocker(): boolean {
  return Boolean(process.env.DOCKER_HOST) || succeeds('docker', 'version');
}

/** Like `describe`, unless a server is `missing`: then that text is the reason for a skip or, in CI, a failure. */
export function describeUnless(missing: string | undefined, name: string, body: () => void): void {
  if (missing === undefined) describe(name, body);
  else if (!inCI) {
    process.stderr.write(`Skipped "${name}". ${missing}\n`);
    describe.skip(`${name} (${missing})`, body);
  } else {
    test(name, () => {
      throw new Error(missing);
    });
  }
}
