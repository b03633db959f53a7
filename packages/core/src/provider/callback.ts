import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import { warn } from '../errors';
import { MAX_TIMER_MS } from '../timeout';
import type { BackendClient } from '../versions/backend-client';

// Some calls wait for a user's callback to return. That is fine for a call that the callback merely starts, and a deadlock for one
// that it awaits. An async stack trace tells the two apart, since it lists who awaits a function, and it costs nothing until it is
// taken. AsyncLocalStorage cannot tell them apart, and slows every promise on Node 20.

const MAX_FRAMES = 1000;
const BACKOFF = 4;

/** One call of a callback. */
interface Run {
  readonly callback: Callback;
  readonly startedAt: number;
  /** For each waiting call that it was last seen to await, the runs that hold that call up. */
  readonly awaits: Map<object, readonly Run[]>;
  warned: boolean;
}

/** By the names that they have in a stack trace. */
const runs = new Map<string, Run>();
let serial = 0;
/** A program may hold two copies of this package. */
const PREFIX = `statekeepCallback${Math.random().toString(36).slice(2)}_`;

/** A user's callback that other calls on its store have to wait for. It runs once at a time. */
export class Callback {
  current: Run | undefined;
  private readonly name = PREFIX + String(++serial);
  /** Puts the name into the stack trace of all that the callback awaits. */
  private readonly named = Object.defineProperty(
    async <T>(callback: () => T | Promise<T>) => await callback(),
    'name',
    { value: this.name },
  );

  constructor(
    readonly client: BackendClient,
    readonly label: string,
  ) {}

  async run<T>(callback: () => T | Promise<T>): Promise<T> {
    const { name } = this;
    runs.set(name, (this.current = { callback: this, startedAt: performance.now(), awaits: new Map(), warned: false }));
    try {
      return await this.named(callback);
    } finally {
      runs.delete(name);
      this.current = undefined;
    }
  }
}

/** Waits for `done`, which `blockers` may hold up. It rejects with `STORE_BUSY` if one of them awaits this very call, however indirectly. */
export async function waitUnlessDeadlocked(done: Promise<unknown>, blockers: readonly Callback[]): Promise<void> {
  const timeoutMs = blockers[0]?.client.timeoutMs ?? MAX_TIMER_MS;
  const call = { isDone: false };
  let awaiting: Run[] = [];
  let wake: (() => void) | undefined;
  let timer: NodeJS.Timeout | undefined;
  const finish = () => {
    call.isDone = true;
    wake?.();
  };
  done.then(finish, finish);

  try {
    // It looks more than once, since a callback may start the call first and await it later.
    for (let delay = 1, waited = 0; ; waited += delay, delay = Math.min(BACKOFF * delay, timeoutMs)) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        timer = setTimeout(resolve, delay);
        if (waited > timeoutMs) timer.unref();
      });
      if (call.isDone) break;
      const running = blockers.flatMap(({ current }) => current ?? []);
      for (const run of awaiting) run.awaits.delete(call);
      awaiting = running.length === 0 ? [] : runsThatAwaitCaller();
      for (const run of awaiting) run.awaits.set(call, running);
      for (const run of running) check(run, awaiting);
    }
  } finally {
    clearTimeout(timer);
    for (const run of awaiting) run.awaits.delete(call);
  }
  await done;
}

function check(blocker: Run, awaiting: readonly Run[]): void {
  const { client, label } = blocker.callback;
  const remedy = 'Make the call after that function has returned, or do not await it there.';
  const heldUpBy = new Set([blocker]);
  for (const run of heldUpBy) for (const next of [...run.awaits.values()].flat()) heldUpBy.add(next);
  if (awaiting.some((run) => heldUpBy.has(run)))
    throw client.error(
      'STORE_BUSY',
      `This call has to wait for ${label}, which is itself waiting for this call. ${remedy}`,
    );

  // A trace ends at a promise that has several subscribers, or that is resolved by hand.
  if (blocker.warned || performance.now() - blocker.startedAt < client.timeoutMs) return;
  blocker.warned = true;
  const suspicion = `A call is waiting for ${label}, which has run for over ${client.timeoutMs} ms. If that function waits for the call, neither will end. ${remedy}`;
  warn(client.error('STORE_BUSY', suspicion).message);
}

function runsThatAwaitCaller(): Run[] {
  const settings = {
    stackTraceLimit: MAX_FRAMES,
    prepareStackTrace: (_: Error, frames: NodeJS.CallSite[]) =>
      frames.map((frame) => frame.getFunctionName()).join('\n'),
  };
  const saved = Object.keys(settings).map((name): [string, unknown] => [name, Reflect.get(Error, name)]);
  // Unlike an assignment, `Reflect.set` does not throw where intrinsics are frozen.
  for (const [name, value] of Object.entries(settings)) Reflect.set(Error, name, value);
  const { stack = '' } = new Error();
  for (const [name, value] of saved) Reflect.set(Error, name, value);
  return stack.split('\n').flatMap((name) => runs.get(name) ?? []);
}
