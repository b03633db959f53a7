import { randomUUID } from 'node:crypto';
import { createProvider, type StateStoreProvider } from '@statekeep/core';
import { FaultProxy, type Message } from '../faults/proxy';
import type { RedisServer } from '../servers/redis';
import { respFraming } from './resp-framing';

export const ID = {};

/**
 * Starts a server for the enclosing `describe`, or with `each` for each of its tests.
 * Every test gets a new state, and what it opens through the fixture is closed after it.
 */
export function useServer<S extends RedisServer>(start: () => Promise<S>, { each = false } = {}) {
  const cleanUps: (() => unknown)[] = [];
  const fixture = {
    server: undefined as unknown as S,
    stateId: '',
    afterTest: (cleanUp: () => unknown) => void cleanUps.unshift(cleanUp),
    /** A provider with nothing but `config` to say where Redis is. */
    async openAt(config) {
      const provider = await createProvider({ providerClass: 'redis', stateId: fixture.stateId, ...config });
      fixture.afterTest(() => provider.close());
      return provider;
    },
    open: (config = {}) => fixture.openAt({ ...fixture.server.config, ...config }),
    async openThroughProxy(node, config = {}) {
      const proxy = await FaultProxy.start(node, respFraming);
      fixture.afterTest(() => proxy.close());
      return { proxy, provider: await fixture.openAt({ redis: { host: proxy.host, port: proxy.port }, ...config }) };
    },
  };
  (each ? beforeEach : beforeAll)(async () => (fixture.server = await start()));
  beforeEach(() => (fixture.stateId = randomUUID()));
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0)) await cleanUp();
  });
  (each ? afterEach : afterAll)(() => fixture.server?.stop());
  return fixture;
}

export function entriesOf(count: number, value: string): Record<string, string> {
  return Object.fromEntries(Array.from({ length: count }, (_, i) => [`key ${i}`, value]));
}

export function commit(provider: StateStoreProvider, entries: object, id = ID): Promise<void> {
  return provider.transact(id, (store) => store.putMany(Object.entries(entries)));
}

export async function contents(provider: StateStoreProvider, version?: number, id = ID): Promise<object> {
  await using store = await provider.getReadStore<string>(id, version);
  const found = {};
  for await (const [key, value] of store.iterator()) found[key] = value;
  return found;
}

/** Accepts the `nth` request that puts entries. */
export function entriesWrite(nth = 1): (message: Message) => boolean {
  return ({ kind, data }) => kind === 'request' && data.includes('\r\n+entries\r\n') && --nth === 0;
}

/** Accepts the first reply after a request that `chosen` accepts. */
export function replyTo(chosen: (message: Message) => boolean): (message: Message) => boolean {
  let asked = false;
  return (message) => (asked ||= chosen(message)) && message.kind === 'reply';
}

export function failure(code: string, message: RegExp = /./) {
  return { code, message: expect.stringMatching(message) };
}
