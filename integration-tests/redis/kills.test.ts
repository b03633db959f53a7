import { KILL_TEST_TIMEOUT, KILLS, killWriterRepeatedly } from '../crash/kill-writer';
import { describeWithRedis, startRedis } from '../servers/redis';
import { useServer } from './fixture';

describeWithRedis('a writer on Redis', () => {
  const redis = useServer(startRedis);

  test(
    `that is killed ${KILLS} times loses no commit and leaves none partial`,
    async () => {
      const landed = await killWriterRepeatedly({ ...redis.server.config, stateId: redis.stateId });
      expect(Object.keys(landed).length).toBeGreaterThanOrEqual(3);
    },
    KILL_TEST_TIMEOUT,
  );
});
