import { randomUUID } from 'node:crypto';
import { describeStateStoreProvider } from '@statekeep/conformance';
import type { RedisServer } from '../servers/redis';

export function describeConformance(name: string, start: () => Promise<RedisServer>): void {
  let server: RedisServer | undefined;
  describeStateStoreProvider(name, {
    setUp: async () => (server = await start()),
    newConfig: () => ({ ...server?.config, stateId: randomUUID() }),
    tearDown: () => server?.stop(),
  });
}
