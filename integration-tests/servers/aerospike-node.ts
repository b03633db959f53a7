import { createProvider, type Config } from '@statekeep/core';
import { hasDocker, inCI, succeeds } from './availability';
import { containerMachine, localMachine, type Machine } from './machine';
import { freePorts } from './ports';
import { waitUntil } from './wait';

const { STATEKEEP_AEROSPIKE_BINARY: binary, STATEKEEP_AEROSPIKE_IMAGE: image = 'aerospike/aerospike-server:8.1.0.3' } =
  process.env;

/** Why the tests cannot run a server of their own, if they cannot. */
export function cannotStartAerospike(): string | undefined {
  if (binary) return undefined;
  if (!hasDocker()) return "Install Docker, or set STATEKEEP_AEROSPIKE_BINARY to the path of Aerospike's asd.";
  if (!inCI || succeeds('docker', 'image', 'inspect', image)) return undefined;
  return `Docker does not have ${image}, and in CI the tests pull nothing. Pull it first.`;
}

export function configFor({ host, port }: { host: string; port: number }, namespace = 'test'): Config {
  return {
    providerClass: 'aerospike',
    'aerospike.host': host,
    'aerospike.port': port,
    'aerospike.namespace': namespace,
    // Or else the client leaves a proxy or a forwarded port for the address that the server gives as its own.
    'aerospike.useAlternateAccessAddress': true,
  };
}

/** A single server with the namespace `test` in two files, which can be stopped and started again. */
export class AerospikeNode {
  private exited: Promise<string> | undefined;

  private constructor(
    private readonly machine: Machine,
    private readonly ports: readonly number[],
    private readonly namespaceSettings: readonly string[],
  ) {}

  static async start(...namespaceSettings: string[]): Promise<AerospikeNode> {
    const ports = await freePorts(3);
    const machine = await (binary ? localMachine() : containerMachine(image, ports.slice(0, 1)));
    const node = new AerospikeNode(machine, ports, namespaceSettings);
    try {
      await node.run();
      return node;
    } catch (error) {
      await node.stop();
      throw error;
    }
  }

  get host(): string {
    return this.machine.host;
  }

  get port(): number {
    return this.ports[0];
  }

  get config(): Config {
    return configFor(this);
  }

  async restart(signal: 'TERM' | 'KILL'): Promise<void> {
    await this.end(signal);
    await this.run();
  }

  async stop(): Promise<void> {
    await this.end('KILL');
    await this.machine.remove();
  }

  private async run(): Promise<void> {
    const script = 'mkdir -p smd udf; echo "$2" >conf; echo $$ >pid; exec "$1" --foreground --config-file conf';
    let log: string | undefined;
    this.exited = this.machine.shell(script, binary ?? 'asd', this.configFile()).then((output) => (log = output));
    await waitUntil('Aerospike serves', async () => {
      if (log !== undefined) return;
      await using provider = await createProvider({ ...this.config, stateId: 'probe', timeoutMs: 2000 });
      await provider.versions({});
      await provider.listStores();
    });
    if (log === undefined) return;
    this.exited = undefined;
    throw new Error(`Aerospike did not start: ${log}`);
  }

  private async end(signal: string): Promise<void> {
    if (this.exited === undefined) return;
    await this.machine.shell('read pid <pid; kill -"$1" "$pid"', signal);
    await this.exited;
    this.exited = undefined;
  }

  private configFile(): string {
    const [service, heartbeat, fabric] = this.ports;
    const section = (name: string, ...lines: string[]) => [`${name} {`, ...lines, '}'].join('\n');
    return [
      section('service', 'cluster-name statekeep', 'node-id a1', 'proto-fd-max 1024', 'work-directory .'),
      section('mod-lua', 'user-path udf'),
      section('logging', section('console', 'context any critical')),
      section(
        'network',
        // Without an access-address it would send clients to each of the machine's interfaces, even if bound to loopback.
        section('service', `address ${this.machine.bind}`, `access-address ${this.host}`, `port ${service}`),
        section('heartbeat', 'mode mesh', 'address 127.0.0.1', `port ${heartbeat}`),
        section('fabric', 'address 127.0.0.1', `port ${fabric}`),
      ),
      section(
        'namespace test',
        'replication-factor 1',
        ...this.namespaceSettings,
        // Each file is flushed by itself, so a kill loses writes in no particular order.
        section('storage-engine device', 'file a.dat', 'file b.dat', 'filesize 512M'),
      ),
    ].join('\n');
  }
}
