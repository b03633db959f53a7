import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_PAGE_BYTES, NotWrittenError, StateStoreError, withTimeout } from '@statekeep/core';
import { BatchWrite, type Outcome } from './batch-write';
import { inBatches } from './batches';
import { smallerThan } from './conditions';
import {
  driver,
  type Bins,
  type DriverClient,
  type Expression,
  type RecordKey,
  type RecordStream,
  type StoredRecord,
} from './driver';
import { Busy, Failure, failureOf, Status } from './failures';
import { INDEXED_BIN, shortId, sizeOf } from './layout';
import { Requests } from './requests';
import type { AerospikeSettings } from './settings';

export const PARTITIONS = 4096;
/** How many records fit a page even if each has the 1 MiB that ours can have. */
const SURELY_FITTING = MAX_PAGE_BYTES / (1024 * 1024);
/** What the client's objects for a record take, roughly. */
const RECORD_OVERHEAD = 512;
const TOO_LARGE = Symbol('too large');

/** Without `bins` it deletes the record. A bin of `null` is taken out. */
export interface RecordChange {
  readonly key: Buffer;
  readonly bins?: Bins;
}

export interface Condition {
  /** The server ignores it where there is no record, so a change that must not create one needs `mustExist`. */
  readonly filter: Expression;
  readonly mustExist?: boolean;
}

export interface RecordQuery {
  /** The value of the indexed bin. */
  readonly group: string;
  readonly filter?: Expression;
  readonly bins: readonly string[];
}

/** `bytes` counts all the records that match, also those that there was no room to keep. */
export interface Matches {
  readonly records: StoredRecord[];
  readonly bytes: number;
}

/** One set on a cluster, with the client's surprises taken out. */
export class Cluster {
  private readonly requests: Requests;
  private lastKeyRead: Promise<unknown> = Promise.resolve();
  private nextKeyRead: Promise<string> | undefined;
  private knowsRecordSizes = false;

  constructor(
    private readonly client: DriverClient,
    private readonly settings: Pick<AerospikeSettings, 'namespace' | 'set' | 'timeoutMs'>,
    private readonly ownsClient: boolean,
  ) {
    this.requests = new Requests(client, settings.timeoutMs);
  }

  async read(keys: readonly Buffer[], bins: readonly string[]): Promise<(Bins | undefined)[]> {
    return (await this.readEach(keys, bins)) as (Bins | undefined)[];
  }

  /** Reads the first few records. The server holds back each that is over its share of a page, and some of those are read next. */
  async readPage(keys: readonly Buffer[], bins: readonly string[]): Promise<(Bins | undefined)[]> {
    if (keys.length <= SURELY_FITTING || !this.knowsRecordSizes) return this.read(keys, bins);
    const found = await this.readEach(keys, bins, smallerThan(Math.ceil(MAX_PAGE_BYTES / keys.length)));
    const large = found.flatMap((record, i) => (record === TOO_LARGE ? i : []));
    const taken = large.slice(0, SURELY_FITTING);
    const records = await this.read(
      taken.map((i) => keys[i] as Buffer),
      bins,
    );
    for (const [at, i] of taken.entries()) found[i] = records[at];
    return found.slice(0, large[SURELY_FITTING]) as (Bins | undefined)[];
  }

  /** Applies each change whose record meets the condition. The changes must be safe to apply twice. */
  async write(changes: readonly RecordChange[], condition: Condition): Promise<Outcome> {
    const outcomes = await inBatches(
      changes,
      ({ key, bins }) => sizeOf(key, bins),
      (batch) => this.writeBatch(batch, condition, changes.length === 1),
    );
    return outcomes.find((outcome) => outcome !== 'applied') ?? 'applied';
  }

  /** The records in `count` partitions from `begin` on. It keeps them only up to `maxBytes`. */
  query({ group, filter, bins }: RecordQuery, begin: number, count: number, maxBytes = Infinity): Promise<Matches> {
    const { namespace, set } = this.settings;
    return this.requests.send(async (timeoutMs) => {
      const filters = [driver().filter.equal(INDEXED_BIN, group)];
      const query = this.client.query(namespace, set, { filters, select: bins });
      query.partitions(begin, count);
      try {
        return await collect(query.foreach(policyOf(timeoutMs, filter)), maxBytes);
      } catch (error) {
        const { code, message } = failureOf(error);
        // This is how the server turns a query away while all its query threads are taken.
        if (code === Status.FORBIDDEN) throw new Busy(code, false, message);
        // The server keeps its list of indexes apart from its data, so it can lose that at any time.
        if (code === Status.INDEX_NOT_FOUND) await this.createIndex(timeoutMs);
        throw error;
      }
    });
  }

  async learnVersion(): Promise<void> {
    this.knowsRecordSizes = parseInt(await this.info('build'), 10) >= 7;
  }

  ensureIndex(): Promise<void> {
    return this.requests.send((timeoutMs) =>
      this.createIndex(timeoutMs).catch((error: unknown) => {
        // A user who may not create the index can still use one that is there.
        if (failureOf(error).code !== Status.ROLE_VIOLATION) throw error;
      }),
    );
  }

  async info(request: string): Promise<string> {
    const reply = await this.requests.send((timeout) => this.client.infoAny(request, { timeout }));
    return reply.slice(reply.indexOf('\t') + 1).trim();
  }

  /**
   * A random number that the cluster draws whenever a node starts, joins or leaves, as of this call or later.
   * Info requests block a thread of Node's small pool, so callers share them.
   */
  clusterKey(): Promise<string> {
    const read = () => {
      this.nextKeyRead = undefined;
      return this.info('cluster-stable:ignore-migrations=true');
    };
    this.lastKeyRead = this.nextKeyRead ??= this.lastKeyRead.then(read, read);
    return this.nextKeyRead;
  }

  /** Closing frees memory that the client's unfinished commands use, so it waits for those. */
  close(): Promise<void> {
    const closed = this.requests.close().then(async () => {
      if (!this.ownsClient) return;
      // The client stops its polling thread when the event loop next polls, and frees that thread's handle when the loop
      // next closes handles. Only from a timer do those come in that order; otherwise a node that leaves is a segfault.
      await sleep(0);
      this.client.close();
    });
    return withTimeout(closed, 2 * this.settings.timeoutMs, 'Aerospike');
  }

  private async readEach(
    keys: readonly Buffer[],
    bins: readonly string[],
    filter?: Expression,
  ): Promise<(Bins | undefined | typeof TOO_LARGE)[]> {
    const batches = await inBatches(
      keys,
      (key) => key.length,
      (batch) => {
        const records = batch.map((key) => ({ key: this.keyOf(key), bins }));
        return this.requests.send(async (timeoutMs) =>
          (await this.client.batchRead(records, policyOf(timeoutMs, filter))).map(({ status, record }) => {
            if (status === Status.FILTERED_OUT && filter !== undefined) return TOO_LARGE;
            if (status !== Status.OK && status !== Status.NOT_FOUND) throw new Failure(status);
            return status === Status.OK ? record.bins : undefined;
          }),
        );
      },
    );
    return batches.flat();
  }

  /** `alone` says that the batch is the whole of a write and has one record, so that its failure leaves nothing behind. */
  private async writeBatch(changes: readonly RecordChange[], condition: Condition, alone: boolean): Promise<Outcome> {
    const batch = new BatchWrite(this.recordsOf(changes, condition), condition.mustExist === true);
    try {
      return await this.requests.send((timeoutMs) =>
        batch.attempt((records) => this.client.batchWrite(records, policyOf(timeoutMs, condition.filter))),
      );
    } catch (error) {
      if (!alone || batch.inDoubt || !(error instanceof StateStoreError) || error.code !== 'UNAVAILABLE') throw error;
      throw new NotWrittenError(error.message, { cause: error.cause });
    }
  }

  private recordsOf(batch: readonly RecordChange[], { mustExist = false }: Condition): object[] {
    const { batchType, operations, policy, ttl } = driver();
    // A batch ignores a TTL anywhere but here, and would take the namespace's default-ttl.
    const writePolicy = {
      ttl: ttl.NEVER_EXPIRE,
      key: policy.key.SEND,
      exists: mustExist ? policy.exists.UPDATE : policy.exists.IGNORE,
    };
    return batch.map(({ key, bins }) => {
      if (bins === undefined) return { type: batchType.BATCH_REMOVE, key: this.keyOf(key), policy: {} };
      const ops = Object.entries(bins).map(([bin, value]) => operations.write(bin, value));
      return { type: batchType.BATCH_WRITE, key: this.keyOf(key), policy: writePolicy, ops };
    });
  }

  private async createIndex(timeout: number): Promise<void> {
    const { namespace: ns, set } = this.settings;
    const index = `statekeep_${shortId(set)}`;
    try {
      await this.client.createIndex(
        { ns, set, index, bin: INDEXED_BIN, datatype: driver().indexDataType.STRING },
        { timeout },
      );
    } catch (error) {
      if (failureOf(error).code !== Status.INDEX_EXISTS) throw error;
    }
  }

  private keyOf(key: Buffer): RecordKey {
    return { ns: this.settings.namespace, set: this.settings.set, key };
  }
}

/** It lets an oversized query run to its end, which tells how much shorter the next must be. */
function collect(stream: RecordStream, maxBytes: number): Promise<Matches> {
  const matches = { records: [] as StoredRecord[], bytes: 0 };
  return new Promise((resolve, reject) => {
    stream
      .on('data', (record) => {
        matches.bytes += RECORD_OVERHEAD + sizeOf(record.key.key, record.bins);
        if (matches.bytes <= maxBytes) matches.records.push(record);
      })
      .on('error', reject)
      .on('end', () => {
        resolve(matches);
      });
  });
}

/** Given with every call, so that the defaults of a user's own client change nothing. */
function policyOf(timeoutMs: number, filterExpression?: Expression): object {
  const { policy } = driver();
  return {
    totalTimeout: timeoutMs,
    socketTimeout: timeoutMs,
    // The client's own retries would hide that an earlier attempt may have been applied.
    maxRetries: 0,
    replica: policy.replica.MASTER,
    // While a partition moves, this makes the server compare its copies.
    readModeAP: policy.readModeAP.ALL,
    filterExpression,
  };
}
