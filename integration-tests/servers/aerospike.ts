import type { Config } from '@statekeep/core';
import { AerospikeNode, cannotStartAerospike, configFor } from './aerospike-node';

const { STATEKEEP_AEROSPIKE_ADDRESS: givenAddress, STATEKEEP_AEROSPIKE_NAMESPACE: givenNamespace } = process.env;

export interface AerospikeServer {
  readonly host: string;
  readonly port: number;
  /** Picks the backend and the server. Add a `stateId`, a `queryName` or an `aerospike.prefix`. */
  readonly config: Config;
  stop(): Promise<void>;
}

export function describeWithAerospike(name: string, body: () => void): void {
  const missing = givenAddress ? undefined : cannotStartAerospike();
  describeOrSkip(missing && `${missing} Or set STATEKEEP_AEROSPIKE_ADDRESS to host:port.`, name, body);
}

/** For tests that reconfigure or kill a server, which they never do to one that was given to them. */
export function describeWithOwnAerospike(name: string, body: () => void): void {
  describeOrSkip(cannotStartAerospike(), name, body);
}

/** No package registry has the server, so unlike with other peers its absence fails nothing in CI. */
function describeOrSkip(missing: string | undefined, name: string, body: () => void): void {
  if (missing === undefined) return describe(name, body);
  process.stderr.write(`Skipped "${name}". ${missing}\n`);
  describe.skip(`${name} (${missing})`, body);
}

/** A server that others may be using too. */
export async function startAerospike(): Promise<AerospikeServer> {
  if (!givenAddress) return AerospikeNode.start();
  const { hostname: host, port } = new URL(`aerospike://${givenAddress}`);
  const address = { host, port: Number(port || 3000) };
  return { ...address, config: configFor(address, givenNamespace), stop: () => Promise.resolve() };
}
