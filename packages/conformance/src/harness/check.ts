import type { Capabilities, Config } from '@statekeep/core';
import type { Tuning } from './options';
import { Trial, type NewConfig } from './trial';

/** What a check can ask of a provider, and why it does not apply to one that lacks it. */
const NEEDS = {
  durable: { met: ({ durable }) => durable, reason: 'the provider is not durable, so no second one shares its state' },
  ordered: { met: ({ ordered }) => ordered, reason: 'the provider keeps no key order' },
} satisfies Record<string, { met: (capabilities: Capabilities) => boolean; reason: string }>;

/** One guarantee of the contract. Checks are data, and know nothing of Jest. */
export interface Check {
  readonly name: string;
  readonly needs?: keyof typeof NEEDS;
  /** Added to the config of each provider that the check opens. */
  readonly config?: Config;
  /** How many times the usual timeout it gets. */
  readonly rounds?: (tuning: Tuning) => number;
  run(trial: Trial): Promise<void>;
}

export interface Topic {
  readonly name: string;
  readonly checks: readonly Check[];
}

/** Runs a check on a new state and cleans up. It rejects if the check fails, and returns the reason if it cannot apply. */
export async function runCheck(check: Check, newConfig: NewConfig, tuning: Tuning): Promise<string | undefined> {
  const trial = await Trial.start(newConfig, check.config ?? {}, tuning);
  const need = check.needs && NEEDS[check.needs];
  const unmet = need?.met(trial.provider.capabilities) === false ? need.reason : undefined;
  try {
    if (unmet === undefined) await check.run(trial);
  } catch (error) {
    // What broke the check may break the clean-up too, and the first failure says more.
    await trial.end().catch(() => undefined);
    throw error;
  }
  await trial.end();
  return unmet;
}
