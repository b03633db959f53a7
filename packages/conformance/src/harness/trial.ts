import { createProvider, type Config, type StateStoreProvider } from '@statekeep/core';
import { flattenConfig } from '@statekeep/core/for-packages';
import type { ConformanceOptions, Tuning } from './options';
import { START } from './steps';

export type NewConfig = ConformanceOptions['newConfig'];

/** What the checks count on, whatever the user's config says. */
const BASELINE = {
  stateExpirySecs: -1,
  strictExpire: false,
  expireAfter: 'access',
  minBatchesToRetain: 10,
  maxUncommittedBytes: 2 ** 30,
};

/** What one check works with: a new state, the providers that it opens on it, and a clock that only it moves. */
export class Trial {
  now = START;
  /** The provider that the check starts with, or that `reopen` has put in its place. */
  provider!: StateStoreProvider;
  private readonly opened: StateStoreProvider[] = [];
  private readonly others: Trial[] = [];

  private constructor(
    private readonly newConfig: NewConfig,
    private readonly config: Config,
    readonly tuning: Tuning,
  ) {}

  static async start(newConfig: NewConfig, overrides: Config, tuning: Tuning): Promise<Trial> {
    // An expiry for the user's query would win over the general one that checks set.
    const given = Object.entries(flattenConfig(await newConfig())).filter(
      ([key]) => !key.startsWith('stateExpirySecs.'),
    );
    const trial = new Trial(newConfig, { ...Object.fromEntries(given), ...BASELINE, ...overrides }, tuning);
    trial.provider = await trial.open();
    return trial;
  }

  get durable(): boolean {
    return this.provider.capabilities.durable;
  }

  /** Sets the clock to so many milliseconds after `START`. */
  at(millis: number): void {
    this.now = START + millis;
  }

  /** Opens one more provider. If they are durable, it shares the state. */
  async open(overrides: Config = {}): Promise<StateStoreProvider> {
    const provider = await createProvider({ ...this.config, clock: () => this.now, ...overrides });
    this.opened.push(provider);
    return provider;
  }

  /** The most distant view of the state: a second provider if there can be one. */
  async observer(overrides: Config = {}): Promise<StateStoreProvider> {
    return this.durable ? this.open(overrides) : this.provider;
  }

  /** Closes the provider and opens another. One that is not durable can only release its stores. */
  async reopen(overrides: Config = {}): Promise<StateStoreProvider> {
    if (this.durable) {
      await this.provider.close();
      this.provider = await this.open(overrides);
    } else {
      for (const id of await this.provider.listStores()) await this.provider.release(id);
    }
    return this.provider;
  }

  /** A trial on another new state, which ends with this one. */
  async elsewhere(overrides: Config = {}): Promise<Trial> {
    const other = await Trial.start(this.newConfig, overrides, this.tuning);
    this.others.push(other);
    return other;
  }

  /** Drops every store, and closes every provider even if something fails. */
  async end(): Promise<void> {
    const endings = await Promise.allSettled([this.dropAll(), ...this.others.map((other) => other.end())]);
    const closings = await Promise.allSettled(this.opened.map((provider) => provider.close()));
    for (const outcome of [...endings, ...closings]) if (outcome.status === 'rejected') throw outcome.reason;
  }

  private async dropAll(): Promise<void> {
    // The check may have closed its provider.
    const provider = await this.provider.listStores().then(
      () => this.provider,
      () => this.open(),
    );
    for (const id of await provider.listStores()) {
      await provider.release(id);
      await provider.drop(id);
    }
  }
}
