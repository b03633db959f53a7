import { EventEmitter } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createProvider } from '@statekeep/core';
import { Status } from '../../src/failures';
import { compileFilter } from './fake-filter';
import { FakeSet } from './fake-set';

const MAX_CONNECTIONS = 100;

export function clientError(code, inDoubt = false) {
  return Object.assign(new Error(`fake failure ${code}`), { code, inDoubt });
}

/** A fake of the few client calls that the backend makes. It is for injecting faults, and proves nothing of a server. */
export class FakeClient {
  /** Sees each call, and decides whether and when `serve` runs, and what the caller gets. */
  intercept = (_call, serve) => serve();
  /** May fail one record of a batch with a status, in place of reading or writing it. */
  failRecord = () => undefined;
  /** `absent`, `building` or `ready`. */
  index = 'ready';
  /** What the server says of its namespace. */
  facts = 'effective_replication_factor=1;conflict-resolution-policy=generation';
  build = '8.1.0.3';
  closed = false;
  private inFlight = 0;

  constructor(readonly set = new FakeSet()) {}

  /** Another client of the same server. */
  another() {
    return new FakeClient(this.set);
  }

  config(more = {}) {
    return { providerClass: 'aerospike', aerospike: { client: this, namespace: 'test' }, stateId: 'state', ...more };
  }

  provider(more = {}) {
    return createProvider(this.config(more));
  }

  batchRead(records, policy) {
    const passes = compileFilter(policy.filterExpression);
    return this.call({ name: 'batchRead', records, policy }, () =>
      records.map((record) => {
        const found = this.set.records.get(record.key.key.toString('latin1'));
        if (found && !passes(found.bins)) return { status: Status.FILTERED_OUT, inDoubt: false, record: {} };
        const status = this.failRecord(record) ?? (found ? Status.OK : Status.NOT_FOUND);
        return { status, inDoubt: false, record: { bins: found && pick(found.bins, record.bins) } };
      }),
    );
  }

  batchWrite(records, policy) {
    const passes = compileFilter(policy.filterExpression);
    return this.call({ name: 'batchWrite', records, policy }, (part = records) =>
      part.map((record) => ({ status: this.failRecord(record) ?? this.set.apply(record, passes), inDoubt: false })),
    );
  }

  query(_namespace, _set, { filters: [filter], select }) {
    let span;
    const serve = (policy) => {
      if (this.index === 'absent') throw clientError(Status.INDEX_NOT_FOUND);
      if (this.index === 'building') {
        this.index = 'ready';
        throw clientError(Status.INDEX_NOT_READABLE);
      }
      const found = this.set.select(filter, policy.filterExpression, ...span);
      return found.map(({ key, bins }) => ({ key: { key }, bins: pick(bins, select) }));
    };
    return {
      partitions: (...given) => (span = given),
      foreach: (policy) => {
        const stream = new EventEmitter();
        this.call({ name: 'query', policy }, () => serve(policy)).then(
          (records) => {
            for (const record of records) stream.emit('data', record);
            stream.emit('end');
          },
          (error) => stream.emit('error', error),
        );
        return stream;
      },
    };
  }

  createIndex() {
    return this.call({ name: 'createIndex' }, () => {
      if (this.index !== 'absent') throw clientError(Status.INDEX_EXISTS);
      this.index = 'building';
    });
  }

  infoAny(request) {
    const answer = () =>
      ({ build: this.build, namespaces: 'test;other', 'namespace/test': this.facts })[request] ??
      `KEY${this.set.starts}`;
    return this.call({ name: 'infoAny' }, () => `${request}\t${answer()}\n`);
  }

  isConnected() {
    return !this.closed;
  }

  close() {
    this.closed = true;
  }

  private async call(call, serve) {
    // Unless it is told not to, the client repeats a write by itself.
    if (call.name === 'batchWrite') expect(call.policy.maxRetries).toBe(0);
    if (this.inFlight >= MAX_CONNECTIONS) throw clientError(Status.NO_MORE_CONNECTIONS);
    this.inFlight++;
    try {
      await nextTurn();
      return await this.intercept(call, serve);
    } finally {
      this.inFlight--;
    }
  }
}

function pick(bins, names) {
  return Object.fromEntries(names.flatMap((name) => (name in bins ? [[name, bins[name]]] : [])));
}
