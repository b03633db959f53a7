import { Redis, type RedisOptions } from 'ioredis';
import { hasDocker, inCI, succeeds } from './availability';
import { containerMachine, localMachine, type Machine } from './machine';
import { freePorts } from './ports';
import { waitUntil } from './wait';

const IMAGE = process.env.STATEKEEP_REDIS_IMAGE || 'redis:7.4.2-bookworm';

// CI is there to prove the container set-up too, so it does not fall back on the PATH.
const runtime = hasDocker() ? 'container' : !inCI && succeeds('redis-server', '--version') ? 'local' : undefined;

/** Why tests cannot start servers of their own, if they cannot. */
export const cannotStartRedis =
  runtime === undefined ? `Install Docker${inCI ? '' : ', or put redis-server 7 or later on the PATH'}.` : undefined;

/** Runs one command on a connection of its own. */
export async function callRedis(
  options: RedisOptions,
  command: string,
  ...args: (string | number)[]
): Promise<unknown> {
  // After a failed connection, disconnect leaves a timer that would hold up Jest's exit for all of disconnectTimeout.
  const client = new Redis({
    ...options,
    protocol: 2,
    retryStrategy: null,
    enableReadyCheck: false,
    disconnectTimeout: 1,
  });
  client.on('error', () => undefined);
  try {
    return await client.call(command, ...args);
  } finally {
    client.disconnect();
  }
}

/** One `redis-server` process. */
export class RedisNode {
  readonly host: string;
  readonly address: string;
  private running: Promise<string> | undefined;
  private flags: string[] = [];
  private password: string | undefined;

  constructor(
    readonly machine: Machine,
    readonly port: number,
    /** For the cluster bus, or TLS. */
    readonly secondPort: number,
  ) {
    this.host = machine.host;
    this.address = `${this.host}:${port}`;
  }

  /** `settings` are lines of redis.conf. */
  async start(settings: readonly string[] = [], ...flags: string[]): Promise<void> {
    const { port, machine } = this;
    const lines = [`port ${port}`, `bind ${machine.bind}`, 'protected-mode no', 'save ""', ...settings];
    await machine.shell('mkdir -p "$1" && printf %s "$2" > "$1/redis.conf"', `${port}`, lines.join('\n'));
    this.flags = flags;
    this.password = settings.find((line) => line.startsWith('requirepass '))?.split(' ')[1];
    await this.revive();
  }

  /** Starts it again after `kill`, on the same files. */
  async revive(): Promise<void> {
    let log: string | undefined;
    const script = 'cd "$1" && shift && echo $$ > pid && exec redis-server ./redis.conf "$@"';
    this.running = this.machine.shell(script, `${this.port}`, ...this.flags).then((output) => {
      this.running = undefined;
      return (log = output);
    });
    await waitUntil(`Redis answers at ${this.address}`, () => log ?? this.call('ping'));
    if (log !== undefined) throw new Error(`Redis did not start:\n${log}`);
  }

  /** SIGKILL. */
  async kill(): Promise<void> {
    if (this.running === undefined) return;
    await this.machine.shell('read pid < "$1/pid" && kill -9 "$pid"', `${this.port}`);
    await this.running;
  }

  call(command: string, ...args: (string | number)[]): Promise<unknown> {
    return callRedis({ host: this.host, port: this.port, password: this.password }, command, ...args);
  }

  /** One field of INFO. */
  async info(field: string): Promise<string | undefined> {
    return new RegExp(`^${field}:(.*)$`, 'm').exec(String(await this.call('info', 'everything')))?.[1];
  }
}

export interface RedisNodes {
  readonly nodes: RedisNode[];
  stop(): Promise<void>;
}

/** Makes room for `count` nodes on one machine, and has `start` bring them up. */
export async function startRedisNodes(
  count: number,
  start: (nodes: RedisNode[]) => Promise<unknown>,
): Promise<RedisNodes> {
  if (cannotStartRedis !== undefined) throw new Error(cannotStartRedis);
  const ports = await freePorts(2 * count);
  const machine = await (runtime === 'container' ? containerMachine(IMAGE, ports) : localMachine());
  const nodes = Array.from({ length: count }, (_, i) => new RedisNode(machine, ports[i], ports[count + i]));
  const stop = async () => {
    await Promise.all(nodes.map((node) => node.kill()));
    await machine.remove();
  };
  try {
    await start(nodes);
  } catch (error) {
    await stop();
    throw error;
  }
  return { nodes, stop };
}
