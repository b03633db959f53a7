import type { EventEmitter } from 'node:events';
import { StateStoreError, withTimeout } from '@statekeep/core';
import { explain, explainWrite, reasonOf } from './failures';
import { Delivery, Request, type Argument } from './request';
import { PRIOR_MISSING, type Script } from './scripts';
import type { Client } from './settings';

export interface Call {
  readonly script: Script;
  /** They share a hash tag. */
  readonly keys: readonly [string, ...string[]];
  readonly args: readonly Argument[];
}

/** A write whose connection breaks this often before its replicas confirm it is given up. */
const MAX_REPLICATION_ATTEMPTS = 3;

/**
 * Runs scripts, each within the timeout. Reads are scripts too: that makes them atomic with the head,
 * and keeps them on the master whatever a client's `scaleReads` says.
 */
export class Connection {
  /** Why the client is not connected, which says more than a timeout does. */
  private outage: unknown;
  private readonly unanswered = new Set<Request>();
  private closed = false;

  constructor(
    private readonly client: Client,
    readonly server: string,
    private readonly owned: boolean,
    private readonly timeoutMs: number,
  ) {
    const events: EventEmitter = client;
    if (!owned) return;
    events.on('error', (error: unknown) => (this.outage = error)).on('ready', () => (this.outage = undefined));
    // A client that is closed while it reconnects forgets the commands that it meant to send again.
    events.on('end', () => {
      for (const request of this.unanswered) request.reject(new Error('Connection is closed'));
    });
  }

  async read(call: Call): Promise<unknown> {
    try {
      return await this.run(call, new Delivery());
    } catch (error) {
      throw explain(this.server, error);
    }
  }

  /**
   * Runs a script that returns 1 if it has taken effect, now or before, and 0 if its condition fails.
   * With `replicas`, it then waits until that many have the effect. `prior` is the write that it builds on.
   */
  async write(call: Call, replicas: number, prior?: Promise<boolean>): Promise<boolean> {
    const delivery = new Delivery();
    const run = () =>
      this.run(call, delivery).then(Number, (error: unknown) => {
        throw explainWrite(this.server, error, delivery.copies);
      });
    for (let attempt = 0; attempt < MAX_REPLICATION_ATTEMPTS; attempt++) {
      let reply = await run();
      if (reply === PRIOR_MISSING) {
        // It may only have overtaken the prior write, as after a redirect or a NOSCRIPT.
        delivery.copies--;
        if ((await prior) === false) return false;
        reply = await run();
      }
      if (reply === PRIOR_MISSING) {
        throw this.unavailable(
          'has lost part of an unfinished commit, in a restart or a failover. Open the store again, and repeat the batch',
        );
      }
      if (reply === 0) {
        if (delivery.copies === 1) return false;
        throw this.unavailable('took another write while the connection was down. Open the store again');
      }
      if (replicas === 0 || (await this.replicated(call.keys[0], delivery, replicas))) return true;
    }
    throw this.unavailable('keeps dropping the connection before its replicas answer. Check the network');
  }

  close(): void {
    this.closed = true;
    if (this.owned) this.client.disconnect();
  }

  /** WAIT vouches only for the writes of its own connection. If it went out on another, this returns false. */
  private async replicated(key: string, write: Delivery, replicas: number): Promise<boolean> {
    const delivery = new Delivery();
    const waitMs = Math.ceil(this.timeoutMs / 2);
    const reply = await this.send(delivery, this.prefixed(key), 'wait', [replicas, waitMs]).catch((error: unknown) => {
      throw explain(this.server, error);
    });
    if (delivery.socket !== write.socket) return false;
    if (Number(reply) >= replicas) return true;
    throw this.unavailable(
      `got a write to only ${Number(reply)} of ${replicas} replicas in ${waitMs} ms. Check them, or lower redis.waitForReplicas`,
    );
  }

  private async run({ script, keys, args }: Call, delivery: Delivery): Promise<unknown> {
    const routingKey = this.prefixed(keys[0]);
    const rest = [keys.length, ...keys.map((key) => this.prefixed(key)), ...args];
    try {
      return await this.send(delivery, routingKey, 'evalsha', [script.sha, ...rest]);
    } catch (error) {
      if (!reasonOf(error).startsWith('NOSCRIPT ')) throw error;
      delivery.copies--;
      return this.send(delivery, routingKey, 'eval', [script.source, ...rest]);
    }
  }

  private async send(delivery: Delivery, routingKey: string, name: string, args: Argument[]): Promise<unknown> {
    const request = new Request(delivery, routingKey, name, args);
    this.unanswered.add(request);
    this.client.sendCommand(request);
    try {
      return await withTimeout(request.promise, this.timeoutMs, this.server);
    } catch (error) {
      if (reasonOf(error).startsWith('NOSCRIPT ')) throw error;
      delivery.abandoned = true;
      request.args = [];
      if (this.closed) throw new StateStoreError('STORE_CLOSED', 'Its provider was closed. Create another.');
      throw error instanceof StateStoreError ? (this.outage ?? error) : error;
    } finally {
      this.unanswered.delete(request);
    }
  }

  private prefixed(key: string): string {
    return (this.client.options.keyPrefix ?? '') + key;
  }

  private unavailable(problem: string): StateStoreError {
    return new StateStoreError('UNAVAILABLE', `${this.server} ${problem}.`);
  }
}
