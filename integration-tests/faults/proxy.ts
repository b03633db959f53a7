import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** The length of the protocol's first message in `data`, or `undefined` if that cannot be told yet. */
export type Framing = (data: Buffer) => number | undefined;

/**
 * - `cut`: the message is lost and its connection closed.
 * - `tear`: the same, after half of the message has got through.
 * - `stall`: the message and all behind it are held until `deliverLate`, even if the sender has given up.
 * - `delay`: a `stall`, and the client's side of the connection is closed at once.
 * - `outage`: a `delay`, and every other connection is closed, and new ones too until `reopen`.
 */
export const FAULTS = ['cut', 'tear', 'stall', 'delay', 'outage'] as const;
export type Fault = (typeof FAULTS)[number];

export interface Message {
  readonly kind: 'request' | 'reply';
  readonly data: Buffer;
}

/** A TCP proxy on loopback that can break one chosen message. */
export class FaultProxy implements Address {
  readonly host = '127.0.0.1';
  /** Sees each message, and names the fault that befalls it, if any. */
  onMessage: (message: Message) => Fault | undefined | void = () => undefined;
  private readonly server = createServer({ noDelay: true }, (client) => this.accept(client));
  private readonly clients = new Set<Socket>();
  private readonly upstreams = new Set<Socket>();
  private readonly stalled: (() => Promise<void>)[] = [];
  private refusing = false;

  private constructor(
    private readonly target: Address,
    private readonly framing: Framing,
  ) {}

  static async start(target: Address, framing: Framing): Promise<FaultProxy> {
    const proxy = new FaultProxy(target, framing);
    await once(proxy.server.listen(0, proxy.host), 'listening');
    return proxy;
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  /** Breaks the first message that `chosen` accepts, and resolves with it. */
  inject(fault: Fault, chosen: (message: Message) => boolean): Promise<Message> {
    return new Promise((resolve) => {
      this.onMessage = (message) => {
        if (!chosen(message)) return undefined;
        this.onMessage = () => undefined;
        resolve(message);
        return fault;
      };
    });
  }

  /** Ends an outage. */
  reopen(): void {
    this.refusing = false;
  }

  /** Lets what was held arrive after all, and resolves once the server has answered it or hung up. */
  async deliverLate(): Promise<void> {
    await Promise.all(this.stalled.splice(0).map((deliver) => deliver()));
  }

  async close(): Promise<void> {
    for (const socket of [...this.clients, ...this.upstreams]) socket.destroy();
    await once(this.server.close(), 'close');
  }

  private accept(client: Socket): void {
    track(client, this.clients);
    if (this.refusing) return void client.destroy();
    const upstream = connect({ host: this.target.host, port: this.target.port, noDelay: true });
    track(upstream, this.upstreams);
    this.relay('request', client, upstream);
    this.relay('reply', upstream, client);
  }

  private relay(kind: Message['kind'], from: Socket, to: Socket): void {
    const client = kind === 'request' ? from : to;
    let pending: Buffer = Buffer.alloc(0);
    let held: Buffer[] | undefined;
    let broken = false;

    const deliver = async () => {
      const answered = kind === 'request' && !to.destroyed && firstOf(to, 'data', 'close');
      to.write(Buffer.concat(held ?? []));
      held = undefined;
      await answered;
      if (from.destroyed) to.end();
    };
    const pass = (data: Buffer) => {
      if (held !== undefined) return void held.push(data);
      const fault = this.onMessage({ kind, data });
      if (!fault) return void to.write(data);
      if (fault === 'cut' || fault === 'tear') {
        broken = true;
        to.end(data.subarray(0, fault === 'tear' ? data.length >> 1 : 0));
        return void from.destroy();
      }
      held = [data];
      this.stalled.push(deliver);
      this.refusing ||= fault === 'outage';
      for (const socket of { stall: [], delay: [client], outage: this.clients }[fault]) socket.destroy();
    };

    from.on('close', () => held === undefined && to.end());
    from.on('data', (chunk: Buffer) => {
      pending = Buffer.concat([pending, chunk]);
      while (!broken && pending.length > 0) {
        const length = this.framing(pending);
        if (length === undefined || length > pending.length) return;
        pass(pending.subarray(0, length));
        pending = pending.subarray(length);
      }
    });
  }
}

function track(socket: Socket, open: Set<Socket>): void {
  open.add(socket);
  socket.on('error', () => socket.destroy()).on('close', () => open.delete(socket));
}

function firstOf(socket: Socket, ...events: string[]): Promise<unknown> {
  return new Promise((resolve) => events.forEach((event) => socket.once(event, resolve)));
}
