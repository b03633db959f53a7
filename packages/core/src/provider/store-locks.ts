import { Mutex } from '../mutex';
import type { BackendClient } from '../versions/backend-client';
import { Callback, waitUnlessDeadlocked } from './callback';

/** Keeps the calls on one store in order, across a `release`: a commit in flight and queued transactions outlive that. */
export class StoreLocks {
  /** How many calls hold these locks or may come to. */
  calls = 0;
  readonly onExpire: Callback;
  readonly work: Callback;
  /** A commit holds this while `onExpire` runs. */
  readonly writes = new Mutex();
  private readonly transactions = new Mutex();

  constructor(readonly client: BackendClient) {
    this.onExpire = new Callback(client, "its commit's onExpire");
    this.work = new Callback(client, 'the function of an earlier transact');
  }

  write<T>(task: () => T | Promise<T>): Promise<T> {
    return this.writes.run(task, (turn) => this.afterCommit(turn));
  }

  transact<T>(task: () => Promise<T>): Promise<T> {
    return this.transactions.run(task, (turn) => waitUnlessDeadlocked(turn, [this.work, this.onExpire]));
  }

  /** Waits for something that a commit in flight holds up. */
  afterCommit(done: Promise<unknown>): Promise<void> {
    return waitUnlessDeadlocked(done, [this.onExpire]);
  }
}
