import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Config } from '@statekeep/core';
import type { Cluster } from './cluster';
import { SESSION_MS, stateIn } from './rig';

const PATIENCE_MS = 180_000;
const SEND_SIZE = 4000;

interface Report {
  event: 'takeover' | 'release' | 'progress' | 'retry' | 'sending' | 'stalling';
  partition: number;
  error?: string;
}

/** One process of worker.js. */
export class WorkerProcess {
  readonly reports: Report[] = [];
  /** The partitions that it has taken over and not released. */
  readonly holds = new Set<number>();
  readonly exited: Promise<unknown[]>;
  stderr = '';
  private readonly child: ChildProcess;
  private trap: (() => void) | undefined;

  constructor(options: object) {
    const child = spawn(process.execPath, [path.join(__dirname, 'worker.js'), JSON.stringify(options)], {
      env: process.env,
    });
    this.child = child;
    this.exited = once(child, 'close');
    child.stderr.on('data', (text) => (this.stderr += text));
    createInterface(child.stdout).on('line', (line) => {
      const report: Report = JSON.parse(line);
      this.reports.push(report);
      if (report.event === 'takeover') this.holds.add(report.partition);
      if (report.event === 'release') this.holds.delete(report.partition);
      if (report.event === 'sending') this.trap?.();
    });
  }

  get hasFailed(): boolean {
    return Boolean(this.child.exitCode);
  }

  signal(signal: NodeJS.Signals): void {
    this.child.kill(signal);
  }

  /** Sends the signal as soon as it is between the commit of a batch's state and that of its transaction. */
  signalInMidBatch(signal: NodeJS.Signals): { sent: boolean } {
    const outcome = { sent: false };
    this.trap = () => {
      this.trap = undefined;
      this.signal(signal);
      outcome.sent = true;
    };
    return outcome;
  }

  partitionsIn(event: Report['event'], since = 0): number[] {
    return this.reports.slice(since).flatMap((report) => (report.event === event ? [report.partition] : []));
  }
}

/** Worker processes in one group, the events that they are fed, and what a single process would make of those. */
export class Fleet {
  readonly groupId = `group-${randomUUID()}`;
  readonly model = { state: {} as Record<string, number[]>, output: [] as string[] };
  private readonly workers: WorkerProcess[] = [];

  private constructor(
    private readonly cluster: Cluster,
    readonly topic: string,
    readonly output: string,
    private readonly keys: number,
  ) {}

  static async create(cluster: Cluster, partitions: number, keys: number): Promise<Fleet> {
    return new Fleet(cluster, await cluster.newTopic(partitions), await cluster.newTopic(3), keys);
  }

  add(state: Config, stall?: { before: string; partitions: number }): WorkerProcess {
    const { cluster, output, groupId, topic } = this;
    const config = { state, kafka: { groupId, topic, sessionTimeoutMs: SESSION_MS } };
    const worker = new WorkerProcess({ brokers: cluster.brokers, output, config, stall });
    this.workers.push(worker);
    return worker;
  }

  async feed(count: number): Promise<void> {
    const { state, output } = this.model;
    for (const end = output.length + count; output.length < end;) {
      const messages = Array.from({ length: Math.min(SEND_SIZE, end - output.length) }, () => {
        const amount = output.length;
        const key = `k${((amount * 0x9e3779b1) >>> 8) % this.keys}`;
        const [count, checksum] = state[key] ?? [0, 0];
        state[key] = [count + 1, (checksum * 31 + amount) % 1_000_003];
        output.push(`["${key}",${state[key]}]`);
        return { key, value: `${amount}` };
      });
      await this.cluster.send(this.topic, messages);
    }
  }

  /** No worker may fail meanwhile. */
  async until(what: string, check: () => boolean | Promise<boolean>): Promise<void> {
    for (const deadline = performance.now() + PATIENCE_MS; !(await check()); await sleep(50)) {
      const failed = this.workers.find((worker) => worker.hasFailed);
      if (failed !== undefined) throw new Error(`A worker failed before ${what}:\n${failed.stderr}`);
      if (performance.now() < deadline) continue;
      const last = this.workers.map(({ reports }) => JSON.stringify(reports.slice(-8)));
      throw new Error(`Gave up waiting until ${what}.\n${last.join('\n')}`);
    }
  }

  caughtUp(): Promise<void> {
    return this.until('all is committed', async () => {
      return (await this.cluster.committed(this.groupId, this.topic)) === this.model.output.length;
    });
  }

  /** The checksums depend on order, and each key's rows must also come out in order. */
  async expectModel(location: string, config?: Config): Promise<void> {
    expectSameRows(await this.cluster.readIndependently(this.output), this.model.output);
    const rowsOf = (state: object) => Object.entries(state).map((entry) => JSON.stringify(entry));
    expectSameRows(rowsOf(await stateIn(location, config)), rowsOf(this.model.state));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const worker of this.workers) worker.signal('SIGKILL');
    await Promise.all(this.workers.map(({ exited }) => exited));
  }
}

/** It shows only the first difference, since Jest would take minutes over a million rows. */
function expectSameRows(actualRows: string[], expectedRows: string[]): void {
  const [actual, expected] = [actualRows, expectedRows].map(byKey);
  const wrong = expected.findIndex((row, i) => actual[i] !== row);
  expect([actual.length, actual[wrong]]).toEqual([expected.length, expected[wrong]]);
}

function byKey(rows: string[]): string[] {
  const groups = new Map<string, string[]>();
  for (const row of rows) {
    const key = row.slice(0, row.indexOf(','));
    if (groups.get(key)?.push(row) === undefined) groups.set(key, [row]);
  }
  return [...groups.keys()].sort().flatMap((key) => groups.get(key) as string[]);
}
