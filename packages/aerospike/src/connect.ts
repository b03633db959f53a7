import { StateStoreError } from '@statekeep/core';
import { Cluster } from './cluster';
import { driver, type DriverClient } from './driver';
import { describeFailure, failureOf } from './failures';
import { invalid, type AerospikeSettings } from './settings';

/** The client connects synchronously, so a silent host holds up the whole process for this long. */
const CONNECT_TIMEOUT_MS = 3000;

/** Connects, unless the user brought a client, and checks that the namespace and the set are fit for use. */
export async function connect(settings: AerospikeSettings): Promise<Cluster> {
  // Loaded here even for a user's client, so that a failure to load is not taken for one of a request.
  const Aerospike = driver();
  const client = (settings.client as DriverClient | undefined) ?? (await openClient(Aerospike, settings));
  const cluster = new Cluster(client, settings, settings.client === undefined);
  try {
    if (!client.isConnected())
      throw new StateStoreError(
        'UNAVAILABLE',
        'The Aerospike client reaches no server. Check the server, and connect the client.',
      );
    await checkNamespace(cluster, settings);
    await cluster.learnVersion();
    await cluster.ensureIndex();
    return cluster;
  } catch (error) {
    await cluster.close();
    throw error;
  }
}

async function checkNamespace(cluster: Cluster, { namespace, allowStaleReplicas }: AerospikeSettings): Promise<void> {
  const namespaces = (await cluster.info('namespaces')).split(';');
  if (!namespaces.includes(namespace)) {
    throw invalid(
      `Aerospike has no namespace ${namespace}. Set aerospike.namespace to one that it has: ${namespaces.join(', ')}.`,
    );
  }
  const facts = (await cluster.info(`namespace/${namespace}`)).split(';');
  const isStrong = facts.includes('strong-consistency=true');
  if (facts.includes(isStrong ? 'strong-consistency-allow-expunge=false' : 'disallow-expunge=true')) {
    const remedy = isStrong ? 'strong-consistency-allow-expunge to true' : 'disallow-expunge to false';
    throw invalid(
      `The namespace ${namespace} allows only durable deletes, so old versions could never be pruned. Set its ${remedy}.`,
    );
  }
  // A generation starts again after a delete and wraps around, so the higher one need not be the newer copy.
  const replicated = !facts.some((fact) => /^effective_replication_factor=[01]$/.test(fact));
  if (replicated && facts.includes('conflict-resolution-policy=generation') && allowStaleReplicas !== true) {
    throw invalid(
      `The namespace ${namespace} has conflict-resolution-policy generation, under which a node that restarts can replace state with its old copies. Set that to last-update-time, or accept the risk with aerospike.allowStaleReplicas.`,
    );
  }
}

async function openClient(Aerospike: ReturnType<typeof driver>, settings: AerospikeSettings): Promise<DriverClient> {
  const { host = 'localhost', port = 3000, user, password, useAlternateAccessAddress } = settings;
  let client;
  try {
    client = Aerospike.client({
      connTimeoutMs: Math.min(settings.timeoutMs, CONNECT_TIMEOUT_MS),
      log: { level: Aerospike.log.OFF },
      ...settings.options,
      hosts: host,
      port,
      ...(user !== undefined && { user }),
      ...(password !== undefined && { password }),
      ...(useAlternateAccessAddress !== undefined && { useAlternateAccessAddress }),
    });
  } catch {
    throw invalid(
      'The Aerospike client refuses its config. Check aerospike.host, aerospike.user and aerospike.options.',
    );
  }
  try {
    await client.connect();
    return client as unknown as DriverClient;
  } catch (error) {
    // Even a client that never connected keeps the process alive.
    client.close();
    const cause = failureOf(error);
    const address = /:\d+$/.test(host) ? host : `${host}:${port}`;
    const remedy = 'Check that it is running, and check aerospike.host and aerospike.port.';
    throw new StateStoreError(
      'UNAVAILABLE',
      describeFailure(`Cannot connect to Aerospike at ${address}`, cause, remedy),
      {
        cause,
      },
    );
  }
}
