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

/** A server with the namespace `test` in two files, which can be stopped and started again. */
export class AerospikeNode {
  private exited: Promise<string> | undefined;

  private constructor(
    private readonly machine: Machine,
    private readonly ports: readonly number[],
    private readonly namespaceSettings: readonly string[],
    /** All the nodes of its cluster. Each holds every record. */
    private readonly cluster: readonly AerospikeNode[],
  ) {}

  static async start(...namespaceSettings: string[]): Promise<AerospikeNode> {
    return (await AerospikeNode.startCluster(1, ...namespaceSettings))[0];
  }

  /** The nodes find each other a moment after they have started. */
  static async startCluster(size: number, ...namespaceSettings: string[]): Promise<AerospikeNode[]> {
    const free = await freePorts(3 * size);
    const ports = Array.from({ length: size }, () => free.splice(0, 3));
    const served = ports.map(([service]) => service);
    const machine = await (binary ? localMachine() : containerMachine(image, served));
    const nodes: AerospikeNode[] = [];
    nodes.push(...ports.map((own) => new AerospikeNode(machine, own, namespaceSettings, nodes)));
    try {
      for (const node of nodes) await node.run();
      return nodes;
    } catch (error) {
      await nodes[0].stop();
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
    // Nodes have no alternate addresses, so with that setting a client would find no peers.
    return { ...configFor(this), 'aerospike.useAlternateAccessAddress': this.cluster.length === 1 };
  }

  async restart(signal: 'TERM' | 'KILL', meanwhile?: () => Promise<unknown>): Promise<void> {
    await this.end(signal);
    await meanwhile?.();
    await this.run();
  }

  /** Stops its whole cluster. */
  async stop(): Promise<void> {
    await Promise.all(this.cluster.map((node) => node.end('KILL')));
    await this.machine.remove();
  }

  private async run(): Promise<void> {
    const script =
      'mkdir -p "$3/smd" "$3/udf"; cd "$3"; echo "$2" >conf; echo $$ >pid; exec "$1" --foreground --config-file conf';
    let log: string | undefined;
    this.exited = this.machine
      .shell(script, binary ?? 'asd', this.configFile(), `${this.port}`)
      .then((output) => (log = output));
    await waitUntil('Aerospike serves', async () => {
      if (log !== undefined) return;
      const probe = { stateId: 'probe', timeoutMs: 2000, 'aerospike.allowStaleReplicas': true };
      await using provider = await createProvider({ ...this.config, ...probe });
      await provider.versions({});
      await provider.listStores();
    });
    if (log === undefined) return;
    this.exited = undefined;
    throw new Error(`Aerospike did not start: ${log}`);
  }

  private async end(signal: string): Promise<void> {
    if (this.exited === undefined) return;
    await this.machine.shell('read pid <"$2/pid"; kill -"$1" "$pid"', signal, `${this.port}`);
    await this.exited;
    this.exited = undefined;
  }

  private configFile(): string {
    const [service, heartbeat, fabric] = this.ports;
    const seeds = this.cluster.flatMap((node) =>
      node === this ? [] : `mesh-seed-address-port 127.0.0.1 ${node.ports[1]}`,
    );
    const section = (name: string, ...lines: string[]) => [`${name} {`, ...lines, '}'].join('\n');
    const fileSize = this.namespaceSettings.find((setting) => setting.startsWith('filesize ')) ?? 'filesize 512M';
    return [
      section('service', 'cluster-name statekeep', `node-id ${service}`, 'proto-fd-max 1024', 'work-directory .'),
      section('mod-lua', 'user-path udf'),
      section('logging', section('console', 'context any critical')),
      section(
        'network',
        // Without an access-address it would send clients to each of the machine's interfaces, even if bound to loopback.
        section('service', `address ${this.machine.bind}`, `access-address ${this.host}`, `port ${service}`),
        section('heartbeat', 'mode mesh', 'address 127.0.0.1', `port ${heartbeat}`, ...seeds),
        section('fabric', 'address 127.0.0.1', `port ${fabric}`),
      ),
      section(
        'namespace test',
        `replication-factor ${this.cluster.length}`,
        ...this.namespaceSettings.filter((setting) => setting !== fileSize),
        // Each file is flushed by itself, so a kill loses writes in no particular order.
        section('storage-engine device', 'file a.dat', 'file b.dat', fileSize),
      ),
    ].join('\n');
  }
}
