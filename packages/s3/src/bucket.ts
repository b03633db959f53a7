import { setTimeout as sleep } from 'node:timers/promises';
import type { S3Client, ServiceInputTypes, ServiceOutputTypes } from '@aws-sdk/client-s3';
import { withTimeout } from '@statekeep/core';
import { backOffMs } from './back-off';
import { createClient } from './client';
import { faultOf, isTransient, neverConnected, type Fault } from './fault';
import { RequestFailure } from './request-failure';
import type { S3Connection } from './settings';
import { Wire, type Command } from './wire';

export type Send = <I extends ServiceInputTypes, O extends ServiceOutputTypes>(command: Command<I, O>) => Promise<O>;

/** A server that has never been reached is more likely a wrong address than an outage, so it is not waited for. */
const TRIES_TO_FIRST_CONNECT = 3;
const NO_ANSWER = faultOf({ code: 'ETIMEDOUT', message: 'no whole answer' });

/** Sends requests to one bucket. */
export class Bucket {
  private readonly client: S3Client;
  private reached = false;
  private closed = false;

  constructor(
    readonly name: string,
    private readonly connection: S3Connection,
    private readonly timeoutMs: number,
  ) {
    this.client = 'client' in connection ? connection.client : createClient(connection.options);
  }

  url(key: string): string {
    return `s3://${this.name}/${key}`;
  }

  /** Whether the client adds a CRC-32 to each body that it sends. */
  async sendsChecksums(): Promise<boolean> {
    return (await this.client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED';
  }

  /**
   * Runs `attempt`, which sends a command and reads its answer, again after each transient failure or status in
   * `alsoRetry`. All tries and pauses together settle within `timeoutMs`, and every error is a `RequestFailure`.
   */
  async request<T>(
    verb: string,
    key: string,
    attempt: (send: Send) => Promise<T>,
    alsoRetry: readonly (number | undefined)[] = [],
  ): Promise<T> {
    const action = `${verb} ${this.url(key)}`;
    const wire = new Wire();
    const deadline = new AbortController();
    const { signal } = deadline;
    const send: Send = (command) => {
      wire.watch(command);
      return this.client.send(command, { abortSignal: signal });
    };

    let last: Fault | undefined;
    const tryUntilAborted = async (): Promise<T> => {
      for (let tries = 1; ; tries++) {
        try {
          const result = await attempt(send);
          this.reached = true;
          return result;
        } catch (error) {
          last = faultOf(error);
          this.reached ||= last.status !== undefined;
          const hopeless = this.closed || (!this.reached && neverConnected(last) && tries >= TRIES_TO_FIRST_CONNECT);
          if (hopeless || !(isTransient(last) || alsoRetry.includes(last.status)))
            throw new RequestFailure(action, last, wire);
        }
        await sleep(backOffMs(tries), undefined, { signal });
      }
    };

    try {
      return await withTimeout(tryUntilAborted(), this.timeoutMs, 'S3');
    } catch (error) {
      if (error instanceof RequestFailure) throw error;
      // From here on the SDK sends nothing, even if it is still waiting for credentials.
      deadline.abort();
      const late = `${action} within ${this.timeoutMs} ms`;
      throw last === undefined
        ? new RequestFailure(late, NO_ANSWER, wire, 'Check the network and the server, or raise timeoutMs.')
        : new RequestFailure(late, last, wire);
    }
  }

  /** A client that the user gave stays open. */
  close(): void {
    this.closed = true;
    if (!('client' in this.connection)) this.client.destroy();
  }
}
