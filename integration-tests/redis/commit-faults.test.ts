import { describeCommitFaults } from '../faults/commit-faults';
import { describeWithOwnRedis, startOwnRedis } from '../servers/redis';
import { respFraming } from './resp-framing';

describeWithOwnRedis('a broken connection to Redis', () => {
  let server;
  beforeAll(async () => (server = await startOwnRedis()));
  afterAll(() => server?.stop());

  describeCommitFaults('Redis', {
    server: () => server.node,
    configFor: ({ host, port }) => ({ providerClass: 'redis', redis: { host, port } }),
    framing: respFraming,
  });
});
