import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';

const python = process.env.STATEKEEP_PYSPARK;
const MISSING = 'STATEKEEP_PYSPARK does not name a Python that has pyspark; .ci/services/spark.sh installs one';

/** For a hook or a test that waits on Spark, which is slow on a busy machine. */
export const SPARK_TIMEOUT_MS = 20 * 60_000;

/** `describe` for tests that need real Spark. Without it they skip with the reason, and in CI they fail. */
export function describeWithSpark(name: string, tests: () => void): void {
  if (python) describe(name, tests);
  else if (process.env.CI) test(name, () => Promise.reject(new Error(MISSING)));
  else describe.skip(`${name} (skipped: ${MISSING})`, tests);
}

export type Spark = ReturnType<typeof connect>;

/** Runs a Python script that ends in `session.serve(...)`. All calls share its one Spark session, and may overlap. */
export async function startSpark(script: string) {
  return connect(script, await mkdtemp(path.join(tmpdir(), 'statekeep-pyspark-')));
}

function connect(script: string, scratch: string) {
  // Replies have a pipe of their own, since Spark and its libraries print to the usual two.
  const child = spawn(python!, ['-B', script], {
    cwd: scratch,
    env: { ...process.env, PYTHONPATH: __dirname, PYSPARK_PYTHON: python, SPARK_LOCAL_IP: '127.0.0.1', TZ: 'UTC' },
    stdio: ['pipe', 'ignore', 'pipe', 'pipe'],
  });
  let log = '';
  child.stderr!.on('data', (text) => (log = (log + text).slice(-4000)));
  // A write to a process that has gone shows as its exit, below.
  child.stdin!.on('error', () => undefined);
  const ended = once(child, 'close').catch((error) => (log = String(error)));

  const waiting: ((reply: { result?: unknown; error?: string }) => void)[] = [];
  createInterface({ input: child.stdio[3] as Readable }).on('line', (line) => {
    const reply = JSON.parse(line);
    waiting[reply.id](reply);
  });

  return {
    /** Calls a served function with the session and these keyword arguments. Both directions are JSON. */
    call<T = unknown>(name: string, args: object = {}): Promise<T> {
      return new Promise((resolve, reject) => {
        const id = waiting.length;
        waiting.push(({ result, error }) => (error ? reject(new Error(error)) : resolve(result as T)));
        void ended.then(() => reject(new Error(`Spark ended during ${name}:\n${log}`)));
        child.stdin!.write(`${JSON.stringify({ id, name, args })}\n`);
      });
    },

    async close(): Promise<void> {
      child.stdin!.end();
      await ended;
      await rm(scratch, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
