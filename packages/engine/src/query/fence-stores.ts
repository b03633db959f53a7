import { hasCode } from '@statekeep/core/for-packages';
import type { QueryLog } from '../log/query-log';
import type { PlanRunner } from '../runtime/plan-runner';

export const MAX_ATTEMPTS = 4;

/**
 * Takes the stores over, and then runs `load`. If the log is still ours once they are taken, any successor comes later
 * and fences this process in both. If it is not, this process may have fenced its successor, which is why that tries again.
 */
export async function fenceStores(runner: PlanRunner, log: QueryLog, load: () => Promise<void>): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await runner.takeOver();
      await log.confirm();
      await load();
      return;
    } catch (error) {
      await log.confirm();
      if (!hasCode(error, 'FENCED') || attempt === MAX_ATTEMPTS) throw error;
      await runner.release();
    }
  }
}
