import { testOperatorsAgainstModels } from '../../packages/engine/test/model/check-models';
import { describeWithRedis, startRedis } from '../servers/redis';

describeWithRedis('operators against their models, through crashes, on Redis', () => {
  let server: Awaited<ReturnType<typeof startRedis>>;
  beforeAll(async () => (server = await startRedis()));
  afterAll(() => server?.stop());

  testOperatorsAgainstModels(() => server.config);
});
