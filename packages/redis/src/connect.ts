import type { EventEmitter } from 'node:events';
import { StateStoreError, withTimeout } from '@statekeep/core';
import { Connection } from './connection';
import { explain } from './failures';
import { newClient } from './new-client';
import type { Client, RedisSettings } from './settings';

/** A job should not take all of `timeoutMs` to say that it has the wrong address. */
const MAX_CONNECT_MS = 8000;

/** Connects, or takes the user's client as it is, and runs `check` on it. The first failure is final. */
export async function connect(
  settings: RedisSettings,
  timeoutMs: number,
  check: (client: Client) => Promise<void>,
): Promise<Connection> {
  const owned = settings.client === undefined;
  const { client, server } =
    settings.client === undefined ? newClient(settings, timeoutMs) : { client: settings.client, server: 'Redis' };
  const connection = new Connection(client, server, owned, timeoutMs);
  const limitMs = Math.min(timeoutMs, MAX_CONNECT_MS);
  try {
    const checked = (owned ? open(client) : Promise.resolve()).then(() => check(client));
    await withTimeout(checked, limitMs, server);
    return connection;
  } catch (error) {
    connection.close();
    const timedOut = error instanceof StateStoreError && error.code === 'UNAVAILABLE';
    throw explain(server, timedOut ? new Error(`it was not ready within ${limitMs} ms`) : error);
  }
}

/**
 * Goes by events, because `connect` says "Connection is closed" whatever went wrong, resolves even if SELECT has failed,
 * and never settles for a cluster that is down at first and comes up a moment later.
 */
function open(client: Client): Promise<void> {
  return new Promise((resolve, reject) => {
    const events: EventEmitter = client;
    let sentinelError: Error | undefined;
    events.once('sentinelError', (error: Error) => (sentinelError = error));
    events.once('error', (error: Error & { lastNodeError?: Error | null }) => {
      const fromSentinels = error.message.startsWith('All sentinels') ? sentinelError : undefined;
      reject(error.lastNodeError ?? fromSentinels ?? error);
    });
    events.once('ready', resolve);
    client.connect().catch(reject);
  });
}
