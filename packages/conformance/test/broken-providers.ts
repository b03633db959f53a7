import { FakeProvider } from './fake-backend';

// Each of these breaks one rule of the contract above a sound backend. The fields are those of the broken backends.

/** A provider whose writable stores have some methods replaced. `patch` gets the store's own ones. */
function patching(patch) {
  return class extends FakeProvider {
    async getStore(...opening) {
      const store = await super.getStore(...opening);
      const methods = ['put', 'putMany', 'getMany', 'iterator', 'commit'];
      const original = Object.fromEntries(methods.map((name) => [name, store[name].bind(store)]));
      return Object.assign(store, patch(original, this));
    }

    async transact(id, work, options) {
      await using store = await this.getStore(id, undefined, options);
      const result = await work(store);
      await store.commit();
      return result;
    }
  };
}

function misconfigured(change) {
  return class extends FakeProvider {
    static settingsOf(config) {
      const settings = super.settingsOf(config);
      return { ...settings, ...change(settings) };
    }
  };
}

/** A provider that opens another version when the one asked for is missing. */
function substituting(version) {
  return class extends FakeProvider {
    getReadStore(id, wanted, options) {
      return super.getReadStore(id, wanted, options).catch(async (error) => {
        if (error.code !== 'VERSION_NOT_FOUND') throw error;
        return Object.assign(await super.getReadStore(id, version), { version: wanted });
      });
    }
  };
}

export const BROKEN_PROVIDERS = [
  {
    fault: 'an abort leaks into the next commit',
    check: 'an abort leaves no trace',
    reason: /has 2 for 'a', not 1/,
    random: true,
    Provider: patching((store, provider) => ({
      putMany(entries) {
        provider.unsaved = [...(provider.unsaved ?? []), ...entries];
        return store.putMany(provider.unsaved);
      },
      async commit(options) {
        await store.putMany(provider.unsaved?.splice(0) ?? []);
        return store.commit(options);
      },
    })),
  },
  {
    fault: 'a missing version is served as empty',
    check: 'a version that was never committed',
    reason: /should reject with VERSION_NOT_FOUND, but it succeeded/,
    random: true,
    Provider: substituting(0),
  },
  {
    fault: 'a pruned version is served as the latest',
    check: 'an older version is exact or VERSION_NOT_FOUND',
    reason: /The iterator of version 1 has 6 for 'counter', not 1/,
    random: true,
    Provider: substituting(undefined),
  },
  {
    fault: 'any version may be rewound',
    check: 'a writable store below the latest',
    reason: /should reject with STALE_VERSION, but it succeeded/,
    Provider: class extends FakeProvider {
      getStore = (id, version, options) => super.getStore(id, version, { ...options, rewind: true });
    },
  },
  {
    fault: 'a fenced provider takes the store back by itself',
    check: 'a fenced provider can only read',
    reason: /getStore should reject with FENCED, but it succeeded/,
    Provider: class extends FakeProvider {
      async getStore(id, version, options) {
        await this.release(id);
        return super.getStore(id, version, options);
      }
    },
  },
  {
    fault: 'a reader fences the writer',
    check: 'readers fence nobody',
    reason: /Another provider has taken it over/,
    Provider: class extends FakeProvider {
      getReadStore = (id, version, options) => this.getStore(id, version, { ...options, rewind: true });
    },
  },
  {
    fault: 'one version too few is retained',
    check: 'the last minBatchesToRetain versions',
    reason: /Version 1 is not among its versions, 2 to 3/,
    random: true,
    Provider: misconfigured(({ minBatchesToRetain }) => ({ minBatchesToRetain: Math.max(minBatchesToRetain - 1, 1) })),
  },
  {
    fault: 'the real time is used instead of the clock',
    check: 'an entry lasts until its last write',
    reason: /has 1 for 'a', not undefined/,
    random: true,
    Provider: misconfigured(() => ({ clock: Date.now })),
  },
  {
    fault: 'strict expiry is lazy',
    check: 'from its deadline on an entry is hidden',
    reason: /An entry is visible at its deadline/,
    random: true,
    Provider: misconfigured(() => ({ strictExpire: false })),
  },
  {
    fault: 'entries expire a millisecond early',
    check: 'an entry lasts until its last write',
    reason: /swept before its deadline/,
    Provider: misconfigured(({ stateExpirySecs }) => ({ stateExpirySecs: stateExpirySecs - 0.001 })),
  },
  {
    fault: 'an iterator refreshes',
    check: 'iterators and read stores refresh nothing',
    reason: /has 1 for 'a', not undefined/,
    Provider: patching((store) => ({
      async *iterator(range) {
        for await (const [key] of store.iterator(range)) yield [key, ...(await store.getMany([key]))];
      },
    })),
  },
  {
    fault: 'a put keeps a reference to its value',
    check: 'put captures the value',
    reason: /deep-equal/,
    Provider: patching((store) => ({ put: (...entry) => Promise.resolve().then(() => store.put(...entry)) })),
  },
  {
    fault: 'metadata is dropped',
    check: 'each version carries the metadata',
    reason: /offsets/,
    random: true,
    Provider: patching((store) => ({ commit: (options) => store.commit({ ...options, metadata: undefined }) })),
  },
  {
    fault: 'the change feed leaves out removals',
    check: 'it gives the puts and removals',
    reason: /version: 4, key: 'a', value: undefined/,
    random: true,
    Provider: class extends FakeProvider {
      async *changes(...span) {
        for await (const change of super.changes(...span)) if (change.value !== undefined) yield change;
      }
    },
  },
  {
    fault: 'a restore that fails keeps what it had read',
    check: 'nobody sees a restore under way',
    reason: /The latest version is 1, not 0/,
    Provider: class extends FakeProvider {
      async restore(id, version, entries, options) {
        const read = [];
        try {
          for await (const entry of entries) read.push(entry);
        } finally {
          await super.restore(id, version, read, options);
        }
      }
    },
  },
  {
    fault: 'a restore forgets touch times',
    check: 'entries gives touch times',
    reason: /has 1 for 'a', not undefined/,
    Provider: class extends FakeProvider {
      async restore(id, version, entries, options) {
        const read = [];
        for await (const entry of entries) read.push({ ...entry, touchedAt: undefined });
        return super.restore(id, version, read, options);
      }
    },
  },
];
