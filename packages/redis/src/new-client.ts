import { isIP } from 'node:net';
import { StateStoreError } from '@statekeep/core';
import { Cluster, Redis } from 'ioredis';
import { formatAddresses } from './addresses';
import type { Client, RedisSettings } from './settings';

const RETRY_MS = 100;
/** Short enough that one dead Sentinel or seed leaves time for the next. */
const ONE_ADDRESS_MS = 3000;

/** A client that has yet to connect, and what messages call its server. */
export function newClient(given: RedisSettings, timeoutMs: number): { client: Client; server: string } {
  const settings = withUrl(given);
  checkCombination(settings);
  const { host = 'localhost', port = 6379, db = 0, username, password, cluster, sentinels, masterName } = settings;
  const tls = settings.tls === true ? {} : settings.tls === false ? undefined : settings.tls;
  const shared = {
    username,
    password,
    protocol: 2,
    disableClientInfo: true,
    maintNotifications: 'disabled',
    connectionName: 'statekeep',
    connectTimeout: ONE_ADDRESS_MS,
    disconnectTimeout: RETRY_MS,
    // A connection that has gone silent is replaced, and requests wait for that until their own timeout.
    socketTimeout: timeoutMs,
    maxRetriesPerRequest: null,
  } as const;
  const retryStrategy = (attempt: number) => Math.min((attempt - 1) * RETRY_MS, 10 * RETRY_MS);

  if (cluster !== undefined) {
    const client = new Cluster(cluster, {
      lazyConnect: true,
      redisOptions: { ...shared, tls },
      clusterRetryStrategy: retryStrategy,
      slotsRefreshTimeout: ONE_ADDRESS_MS,
      // Retries during a failover come every 100 ms. Each counts as a redirection, and so does the MOVED that answers it.
      maxRedirections: 16 + 2 * Math.ceil(timeoutMs / RETRY_MS),
      // Certificates are for names, so the names must not be swapped for IP addresses.
      dnsLookup: (name, done) => done(null, name),
    });
    return { client, server: `Redis Cluster at ${formatAddresses(cluster)}` };
  }

  // After a failover behind one address, the connection may be left on a replica.
  const reconnectOnError = (error: Error) => error.message.startsWith('READONLY');
  const single = { ...shared, db, lazyConnect: true, retryStrategy, reconnectOnError };
  if (sentinels === undefined) {
    // Node sends no server name unless told to, and hosted servers route by it.
    const named = tls && { ...(isIP(host) === 0 && { servername: host }), ...tls };
    const client = new Redis({ ...single, host, port, tls: named });
    return { client, server: `Redis at ${formatAddresses([{ host, port }])}` };
  }
  const { sentinelUsername, sentinelPassword } = settings;
  const client = new Redis({
    ...single,
    sentinels,
    name: masterName,
    sentinelUsername,
    sentinelPassword,
    sentinelCommandTimeout: ONE_ADDRESS_MS,
    failoverDetector: true,
    ...(tls && { tls, sentinelTLS: tls, enableTLSForSentinelMode: true }),
  });
  return { client, server: `The Redis master behind the Sentinels at ${formatAddresses(sentinels)}` };
}

/** The other keys may add to what the URL says, but not contradict it. */
function withUrl(settings: RedisSettings): RedisSettings {
  const { url } = settings;
  if (url === undefined) return settings;
  const differs = (['host', 'port', 'db', 'username', 'password'] as const).find(
    (key) => key in url && key in settings && url[key] !== settings[key],
  );
  if (differs !== undefined) throw invalid(`redis.url and redis.${differs} disagree. Keep one.`);
  if (url.tls && settings.tls === false) throw invalid('redis.url asks for TLS, and redis.tls is false. Keep one.');
  return { ...url, ...settings };
}

function checkCombination(settings: RedisSettings): void {
  const given = (...keys: (keyof RedisSettings)[]) => keys.find((key) => key in settings);
  const [first, second] = [given('url', 'host', 'port'), given('cluster'), given('sentinels')].flatMap(
    (key) => key ?? [],
  );
  if (first !== undefined && second !== undefined)
    throw invalid(`redis.${first} and redis.${second} both say where Redis is. Keep one.`);
  const forSentinels = given('masterName', 'sentinelUsername', 'sentinelPassword');
  if (forSentinels !== undefined && settings.sentinels === undefined)
    throw invalid(`redis.${forSentinels} needs redis.sentinels. Set that to the Sentinels' addresses.`);
  if (settings.sentinels !== undefined && settings.masterName === undefined)
    throw invalid('redis.sentinels needs redis.masterName. Set that to the name that the Sentinels monitor.');
  if (settings.cluster !== undefined && (settings.db ?? 0) !== 0)
    throw invalid('A Redis Cluster has only database 0. Remove redis.db, and tell states apart by redis.prefix.');
}

function invalid(message: string): StateStoreError {
  return new StateStoreError('INVALID_CONFIG', message);
}
