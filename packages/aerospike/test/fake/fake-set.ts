import { crc32 } from 'node:zlib';
import { driver } from '../../src/driver';
import { Status } from '../../src/failures';
import { compileFilter } from './fake-filter';

const MAX_RECORD_BYTES = 1024 * 1024;

/** The records of a fake Aerospike server, with the traps of a real Community one. */
export class FakeSet {
  readonly records = new Map();
  /** How many times it has started. */
  starts = 1;
  /** For each write since the last flush, the record before it. */
  readonly unflushed = [];
  private readonly deleted = new Map();

  /** Returns the record's status. */
  apply({ type, key: { key }, ops, policy }, passes) {
    const { batchType, policy: constants, ttl } = driver();
    const id = key.toString('latin1');
    const before = this.records.get(id);
    const removal = type === batchType.BATCH_REMOVE;
    if (before === undefined && (removal || policy.exists === constants.exists.UPDATE)) return Status.NOT_FOUND;
    if (before !== undefined && !passes(before.bins)) return Status.FILTERED_OUT;
    if (removal) {
      this.deleted.set(id, before);
      this.records.delete(id);
      return Status.OK;
    }
    const bins = { ...before?.bins };
    for (const { bin, value } of ops) {
      if (value === null) delete bins[bin];
      else bins[bin] = value;
    }
    if (key.length + (bins.value?.length ?? 0) > MAX_RECORD_BYTES) return Status.TOO_BIG;
    this.unflushed.push({ id, before, bins });
    this.records.set(id, {
      key: policy.key === constants.key.SEND ? key : before?.key,
      partition: crc32(key) % 4096,
      expires: policy.ttl !== ttl.NEVER_EXPIRE,
      bins,
    });
    return Status.OK;
  }

  select({ bin, val }, filterExpression, begin, count) {
    const passes = compileFilter(filterExpression);
    return [...this.records.values()].filter(
      ({ partition, bins }) => bins[bin] === val && partition >= begin && partition < begin + count && passes(bins),
    );
  }

  flush() {
    this.unflushed.length = 0;
  }

  /** Deletes are not durable, so what was deleted comes back. A kill also undoes the writes that are `lost`. */
  restart(lost = () => false) {
    const settled = new Set();
    for (const [index, { id, before, bins }] of [...this.unflushed.entries()].reverse()) {
      if (settled.has(id) || !lost(bins, index)) settled.add(id);
      else {
        this.deleted.delete(id);
        if (before === undefined) this.records.delete(id);
        else this.records.set(id, before);
      }
    }
    for (const [id, record] of this.deleted) if (!this.records.has(id)) this.records.set(id, record);
    this.deleted.clear();
    this.flush();
    this.starts++;
  }

  /** A tombstone's block is defragmented away, and an older copy of its record is all that the device still has. */
  forgetDeletedFor(olderCopies) {
    for (const id of this.deleted.keys()) if (olderCopies.has(id)) this.deleted.set(id, olderCopies.get(id));
  }

  passDefaultTtl() {
    for (const [id, { expires }] of this.records) if (expires) this.records.delete(id);
  }
}
