import { randomUUID } from 'node:crypto';
import { KILL_TEST_TIMEOUT, KILLS, killWriterRepeatedly } from '../crash/kill-writer';
import { describeWithAerospike, startAerospike } from '../servers/aerospike';

describeWithAerospike('killing a writer on Aerospike', () => {
  let server;
  beforeAll(async () => (server = await startAerospike()));
  afterAll(() => server?.stop());

  test(
    `${KILLS} times loses no commit and leaves none partial`,
    async () => {
      const landed = await killWriterRepeatedly({ ...server.config, stateId: randomUUID() });
      expect(Object.keys(landed).length).toBeGreaterThanOrEqual(3);
    },
    KILL_TEST_TIMEOUT,
  );
});
