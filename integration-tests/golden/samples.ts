import { cpSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { Redis } from 'ioredis';
import { newPath } from '../../packages/tools/test/rig';
import { startOwnRedis } from '../servers/redis';
import { loadRedis } from './dumps';

export const golden = (name: string) => path.join(__dirname, 'format-1', name);
export const dumpOf = (name: string) => JSON.parse(readFileSync(golden(name), 'utf8'));

export function copyOf(name: string): string {
  const location = newPath();
  cpSync(golden(name), location, { recursive: true });
  return location;
}

/** Starts a Redis for the enclosing `describe`. Before each test it holds just this dump. */
export function useRedisDump(name: string) {
  const rig = { config: {}, redis: undefined as unknown as Redis };
  let server;
  beforeAll(async () => {
    server = await startOwnRedis();
    Object.assign(rig, { config: server.config, redis: new Redis(server.node.port, server.node.host) });
  }, 120_000);
  afterAll(async () => {
    await rig.redis?.quit();
    await server?.stop();
  });
  beforeEach(async () => {
    await rig.redis.flushall();
    await loadRedis(rig.redis, dumpOf(name));
  });
  return rig;
}
