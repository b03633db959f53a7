import { invalidArgument } from '@statekeep/core/for-packages';
import type { Plan } from '../runtime/plan';
import { BatchRunner } from './batch-runner';
import { warnIfUsersOwn } from './explain-failure';
import { readOptions, type StartOptions } from './options';
import type { Query } from './query';
import { Resources } from './resources';
import { RunningQuery } from './running-query';
import { onStopSignal } from './signals';
import { takeOver } from './take-over';

export async function startQuery(plan: Plan, given: StartOptions<never>): Promise<Query> {
  if (plan.sources.some(({ source }) => source === undefined))
    throw invalidArgument('This stream has no source: its runner starts it, not start().');
  const options = readOptions(given);
  const resources = new Resources();
  const stopping = new AbortController();
  try {
    if (options.stopOnSignals) resources.add(onStopSignal(() => stopping.abort()));
    const owned = await takeOver(plan, options, resources);
    const batches = new BatchRunner(plan, owned, options, stopping.signal);
    resources.add(() => batches.close());
    await batches.open().catch((error: unknown) => {
      warnIfUsersOwn(error, owned);
      throw error;
    });
    return new RunningQuery(batches, owned, options, stopping, resources);
  } catch (error) {
    return resources.abandon(error);
  }
}
