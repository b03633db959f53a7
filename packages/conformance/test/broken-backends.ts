import { setImmediate } from 'node:timers/promises';
import { HeapTables } from '@statekeep/core';
import { FakeBackend, FakeServer, PiecemealFakeBackend, UnorderedFakeBackend } from './fake-backend';

// Each of these breaks one rule of the Backend interface. `check` is the start of the name of a check that must fail,
// and `reason` is what it must say. With `random`, the random histories must find the fault too.

const NO_ROWS = { entries: [], expiry: [], history: [] };

/** A backend that passes every store name, every key or every value through a lossy function. */
function mangling({ name = (store) => store, key = (bytes) => bytes, value = (bytes) => bytes }) {
  const renamed = (table) => ({ ...table, store: name(table.store) });
  return class extends FakeBackend {
    head = (store) => super.head(name(store));
    get = (table, keys) => super.get(renamed(table), table.table === 'entries' ? keys.map(key) : keys);
    scan = (table, scan) => super.scan(renamed(table), scan);
    write = (store, write) => super.write(name(store), write);
    apply(store, write) {
      const entries = write.rows.entries.map((row) => [key(row[0]), row[1] && value(row[1])]);
      super.apply(store, { ...write, rows: { ...write.rows, entries } });
    }
  };
}

const ONE_SERVER = new FakeServer();

export const BROKEN_BACKENDS = [
  {
    fault: 'a commit is not atomic',
    check: 'a concurrent reader sees all of a commit',
    reason: /A reader saw part of a commit/,
    Backend: class extends FakeBackend {
      async write(store, write) {
        if (!(await super.write(store, { ...write, rows: { ...write.rows, entries: [] } }))) return false;
        for (let from = 0; from < write.rows.entries.length; from += 20) {
          await setImmediate();
          this.apply(store, { ...write, rows: { ...NO_ROWS, entries: write.rows.entries.slice(from, from + 20) } });
        }
        return true;
      }
    },
  },
  {
    fault: 'nobody is fenced',
    check: 'getStore fences the earlier owner',
    reason: /commit should reject with FENCED, but it succeeded/,
    random: true,
    Backend: class extends FakeBackend {
      async write(store, write) {
        this.apply(store, write);
        this.server.heads.set(store, write.head);
        return true;
      }
    },
  },
  {
    fault: 'a fenced write is refused, but its rows land',
    check: 'getStore fences the earlier owner',
    reason: /has 'stale' for 'a', not 1/,
    random: true,
    Backend: class extends FakeBackend {
      async write(store, write) {
        this.apply(store, write);
        return super.write(store, write);
      }
    },
  },
  {
    fault: 'the head is checked and replaced in two steps',
    check: 'providers that race for a store',
    reason: /The latest version is \d+, not/,
    Backend: class extends FakeBackend {
      async write(store, write) {
        if ((await this.head(store)) !== write.expected) return false;
        // Providers lose different numbers of turns, as they would on a network.
        for (let turns = (this.server.lag = ((this.server.lag ?? 0) + 5) % 16); turns > 0; turns--)
          await setImmediate();
        this.apply(store, write);
        this.server.heads.set(store, write.head);
        return true;
      }
    },
  },
  {
    fault: 'the head is read before the rows',
    check: 'a concurrent reader sees all of a commit',
    reason: /A reader saw part of a commit|An iteration during a commit has/,
    Backend: class extends FakeBackend {
      async get(table, keys) {
        const head = await this.head(table.store);
        return { ...(await super.get(table, keys)), head };
      }
      async scan(table, scan) {
        const head = await this.head(table.store);
        return { ...(await super.scan(table, scan)), head };
      }
    },
  },
  {
    fault: 'a provider caches the head',
    check: 'a commit is there for others',
    reason: /The latest version is 1, not 2/,
    random: true,
    Backend: class extends FakeBackend {
      known = new Map();
      async head(store) {
        if (!this.known.has(store)) this.known.set(store, await super.head(store));
        return this.known.get(store);
      }
      write(store, write) {
        this.known.delete(store);
        return super.write(store, write);
      }
    },
  },
  {
    fault: 'the last acknowledged write is lost on close',
    check: 'a reopened provider finds every version',
    reason: /2 !== 3/,
    random: true,
    Backend: class extends FakeBackend {
      last;
      write = (store, write) => super.write(...(this.last = [store, write]));
      async close() {
        if (this.last) this.server.heads.set(this.last[0], this.last[1].expected);
      }
    },
  },
  {
    fault: 'expiry is forgotten on reopen',
    check: 'a refresh survives a reopen',
    reason: /was due at \d+ ms, and not swept/,
    random: true,
    Backend: class extends FakeBackend {
      index = new HeapTables();
      apply(store, write) {
        this.index.apply(store, write);
        super.apply(store, { ...write, rows: { ...write.rows, expiry: [] } });
      }
      pageOf(table, scan) {
        return table.table === 'expiry'
          ? { rows: this.index.scan(table, scan), more: false }
          : super.pageOf(table, scan);
      }
    },
  },
  {
    fault: 'long store names collide',
    check: 'distinct ids never collide',
    reason: /The latest version is 2, not 1/,
    Backend: mangling({ name: (store) => store.slice(0, 63) }),
  },
  {
    fault: 'every config names the same state',
    check: 'two states share nothing',
    reason: /should be new and empty/,
    Backend: class extends FakeBackend {
      server = ONE_SERVER;
    },
  },
  {
    fault: 'keys end at a NUL',
    check: 'distinct keys never collide',
    reason: /deep-equal/,
    random: true,
    Backend: mangling({ key: (bytes) => bytes.split('\0')[0] }),
  },
  {
    fault: 'keys are cut short of the declared limit',
    check: 'keys and values of the declared sizes fit',
    reason: /The iterator of version 1 /,
    Backend: mangling({ key: (bytes) => bytes.slice(0, 1024) }),
  },
  {
    fault: 'line ends in values are translated',
    check: 'keys of 1 KiB and values of 64 KiB fit',
    reason: /The iterator of version \d+ has Uint8Array/,
    Backend: mangling({ value: (bytes) => bytes.replaceAll('\r', '\n') }),
  },
  {
    fault: 'removals are ignored',
    check: 'a store reads its own writes',
    reason: /has 1 for 'removed', not undefined/,
    random: true,
    Backend: class extends FakeBackend {
      apply(store, write) {
        const entries = write.rows.entries.filter(([, value]) => value !== undefined);
        super.apply(store, { ...write, rows: { ...write.rows, entries } });
      }
    },
  },
  {
    fault: 'a scan includes its upper bound',
    check: 'gte includes and lt excludes',
    reason: /The range { gte: 1, lt: 10 } gives \[ '1', '2', '10' \]/,
    Backend: class extends FakeBackend {
      pageOf = (table, scan) => super.pageOf(table, { ...scan, lt: `${scan.lt}\0` });
    },
  },
  {
    fault: 'a short page is taken for the last',
    check: 'an iteration shows the store as it was',
    reason: /The iteration has undefined for 'key-/,
    Backend: class extends FakeBackend {
      pageOf(table, scan) {
        const { rows } = super.pageOf(table, scan);
        return { rows, more: rows.length === scan.limit };
      }
    },
  },
  {
    fault: 'an unordered scan leaves out removed rows',
    check: 'a reopened provider finds every version',
    reason: /The iterator of version 1 has undefined for 'b', not 1/,
    random: true,
    Control: UnorderedFakeBackend,
    Backend: class extends UnorderedFakeBackend {
      pageOf(table, scan) {
        const page = super.pageOf(table, scan);
        return { ...page, rows: page.rows.filter(([, value]) => value !== undefined) };
      }
    },
  },
  {
    fault: "without atomic writes, a row takes an earlier owner's late write",
    check: 'a commit that a takeover interrupts',
    reason: /A reader saw part of a commit|The iterator of version \d+ has/,
    Control: PiecemealFakeBackend,
    traits: { maxWriteRows: 50 },
    Backend: class extends PiecemealFakeBackend {
      refuses = () => false;
    },
  },
];
