import { connect, Socket } from 'node:net';
import { StateStoreError } from '@statekeep/core';
import { newClient } from './client';

/** Stands in for one method of a transaction. `proceed` calls the real one. */
export type Fault = (proceed: () => Promise<unknown>) => Promise<unknown>;

/** A fake for injecting faults: the real client, with some of its transactions' calls intercepted. */
export function faultyClient(brokers: string[], faults: { send?: Fault; commit?: Fault; abort?: Fault }) {
  const client = newClient(brokers);
  const newProducer = client.producer.bind(client);
  client.producer = (config: object) => {
    const producer = newProducer(config);
    const begin = producer.transaction.bind(producer);
    producer.transaction = async () => {
      const transaction = await begin();
      const intercepted = ['send', 'sendOffsets', 'commit', 'abort'].map((name) => [
        name,
        (argument: unknown) => (faults[name] ?? ((proceed) => proceed()))(() => transaction[name](argument)),
      ]);
      return Object.fromEntries(intercepted);
    };
    return producer;
  };
  return client;
}

/** Fails the calls with these numbers, counted from 1, either instead of making them or after it. */
export function failing(when: 'before' | 'after', ...calls: number[]): Fault {
  let call = 0;
  return async (proceed) => {
    if (!calls.includes(++call)) return proceed();
    if (when === 'after') await proceed();
    throw new Error('injected');
  };
}

/** The same failures, as a backend reports them. */
export function inBackend(fault: Fault): Fault {
  return (proceed) =>
    fault(proceed).catch((cause) => Promise.reject(new StateStoreError('UNAVAILABLE', 'injected', { cause })));
}

/** A fake for injecting faults: real sockets for KafkaJS, which can all be cut and refused for a while. */
export class BreakableNetwork {
  private readonly sockets: Socket[] = [];
  private isBroken = false;

  readonly socketFactory = ({ host, port, onConnect }): Socket => {
    if (this.isBroken) return new Socket().destroy(new Error('injected'));
    const socket = connect({ host, port }, onConnect);
    this.sockets.push(socket);
    return socket;
  };

  break(): void {
    this.isBroken = true;
    for (const socket of this.sockets.splice(0)) socket.destroy(new Error('injected'));
  }

  mend(): void {
    this.isBroken = false;
  }
}
