import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { StateStoreError, withTimeout } from '@statekeep/core';
import pLimit from 'p-limit';
import type { DriverClient } from './driver';
import { Failure, failureOf, reportOf, Status } from './failures';

/** The client fails, rather than queues, what exceeds its 100 connections to a node. The user may need some too. */
const MAX_IN_FLIGHT = 32;
const FIRST_PAUSE_MS = 2;
const MAX_PAUSE_MS = 500;

/** Queues requests, repeats them with back-off, and holds each to the timeout, queueing and repeats included. */
export class Requests {
  private readonly limit = pLimit(MAX_IN_FLIGHT);
  private readonly inFlight = new Set<Promise<unknown>>();
  private closed = false;

  constructor(
    private readonly client: DriverClient,
    private readonly timeoutMs: number,
  ) {}

  /** `attempt` is told how long it may take, and must be safe to repeat. None starts once this has settled. */
  async send<T>(attempt: (timeoutMs: number) => Promise<T>): Promise<T> {
    let deadline = performance.now() + this.timeoutMs;
    const timeLeft = () => Math.floor(deadline - performance.now());
    let failure: Failure | undefined;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(pause * 2, MAX_PAUSE_MS)) {
      try {
        return await withTimeout(this.queue(attempt, timeLeft), timeLeft(), 'Aerospike');
      } catch (error) {
        this.checkOpen();
        const expired = error instanceof StateStoreError;
        // A timer can fire ahead of the clock, with the attempt still in the queue.
        if (expired) deadline = -Infinity;
        const latest = expired ? new Failure(Status.TIMEOUT) : failureOf(error);
        // The last attempt runs out of time whatever the trouble is, so an earlier one tells more.
        failure = latest.code === Status.TIMEOUT ? (failure ?? latest) : latest;
      }
      if (!failure.passing || timeLeft() <= pause) throw reportOf(failure, this.timeoutMs);
      await sleep(pause * (0.5 + Math.random() / 2));
    }
  }

  /** Refuses further requests, and resolves once the client holds none. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.allSettled(this.inFlight);
  }

  private queue<T>(attempt: (timeoutMs: number) => Promise<T>, timeLeft: () => number): Promise<T> {
    return this.limit(async () => {
      this.checkOpen();
      const left = timeLeft();
      if (left <= 0) throw new Failure(Status.TIMEOUT);
      const pending = attempt(left);
      this.inFlight.add(pending);
      return pending.finally(() => this.inFlight.delete(pending));
    });
  }

  private checkOpen(): void {
    if (this.closed) throw new StateStoreError('STORE_CLOSED', 'Its provider was closed. Create another.');
    // A query on a closed client throws from a callback, which ends the process.
    if (!this.client.isConnected(false))
      throw new StateStoreError('UNAVAILABLE', 'The client in aerospike.client was closed. Close the provider first.');
  }
}
