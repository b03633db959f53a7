import { invalidConfig } from '@statekeep/core/for-packages';
import { KNOWN_CLIENTS, requireMethods } from '../member';

// The way below KafkaJS's API. It leads only to what this package makes: the user's client stays as it is.

const CREATE_CLUSTER = 'private:Kafka:createCluster';
const SEND_REQUEST = 'private:Broker:sendRequest';

/** The connections of one consumer, producer or admin. */
export interface KafkaJsCluster {
  findBroker: (node: unknown) => Promise<Broker>;
  findGroupCoordinator(group: { groupId: string }): Promise<Broker>;
}

export interface Broker {
  /** By API key. */
  readonly versions: Partial<Record<number, { maxVersion: number }>>;
  offsetCommit: () => Promise<void>;
}

/** A request, and how to read its answer. */
export interface Exchange {
  readonly request: { apiKey: number; apiVersion: number; apiName: string; encode(): unknown };
  readonly response: { decode(answer: Buffer): unknown; parse(decoded: unknown): unknown };
}

type Send = (exchange: Exchange) => Promise<unknown>;

export function isKafkaJs(client: object): boolean {
  return symbolOf(client, CREATE_CLUSTER) !== undefined;
}

/** Makes a consumer or an admin, and returns its cluster with it. */
export function withCluster<K extends object, T>(client: K, make: (client: K) => T): [T, KafkaJsCluster] {
  const key = symbolOf(client, CREATE_CLUSTER) as symbol;
  const create = Reflect.get(client, key) as (options: unknown) => KafkaJsCluster;
  let cluster: KafkaJsCluster | undefined;
  const made = make(
    Object.create(client, { [key]: { value: (options: unknown) => (cluster = create(options)) } }) as K,
  );
  if (cluster === undefined) {
    throw invalidConfig(
      'kafka.client has a consumer() or admin() that is bound or wrapped, so its faults cannot be mended. Pass a plain Kafka, or have the wrapper pass `this` on.',
    );
  }
  requireMethods(cluster, 'findBroker', 'findGroupCoordinator');
  return [made, cluster];
}

export function senderOf(broker: Broker): Send {
  return (Reflect.get(broker, sendKeyOf(broker)) as Send).bind(broker);
}

export function replaceSender(broker: Broker, send: Send): void {
  Reflect.set(broker, sendKeyOf(broker), send);
}

function sendKeyOf(broker: Broker): symbol {
  const key = symbolOf(Object.getPrototypeOf(broker) as object, SEND_REQUEST);
  if (key === undefined) throw invalidConfig(`${KNOWN_CLIENTS} This one is another release.`);
  return key;
}

function symbolOf(owner: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(owner).find((symbol) => symbol.description === description);
}
