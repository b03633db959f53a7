import { isMainThread } from 'node:worker_threads';
import { StateStoreError } from '@statekeep/core';
import type * as Aerospike from 'aerospike';
import { shareEventLoop } from './event-loop';

export type Expression = Aerospike.AerospikeExp;

export type Bins = Readonly<Record<string, string | number | Buffer | null>>;

export interface RecordKey {
  readonly ns: string;
  readonly set: string;
  readonly key: Buffer;
}

export interface StoredRecord {
  readonly key: RecordKey;
  readonly bins: Bins;
}

export interface BatchResult {
  readonly status: number;
  readonly inDoubt: boolean;
  readonly record: StoredRecord;
}

export interface RecordStream {
  on(event: 'data', listener: (record: StoredRecord) => void): this;
  on(event: 'error', listener: (error: Error) => void): this;
  on(event: 'end', listener: () => void): this;
}

/** The calls that this package makes on a client. The client's own types leave out much of what it takes. */
export interface DriverClient {
  batchRead(records: readonly object[], policy: object): Promise<BatchResult[]>;
  batchWrite(records: readonly object[], policy: object): Promise<BatchResult[]>;
  query(
    namespace: string,
    set: string,
    options: object,
  ): { partitions(begin: number, count: number): void; foreach(policy: object): RecordStream };
  createIndex(options: object, policy: object): Promise<unknown>;
  infoAny(request: string, policy: object): Promise<string>;
  /** With `false` it only says whether the client is open, and not whether it reaches a server. */
  isConnected(checkServers?: boolean): boolean;
  close(): void;
}

let loaded: typeof Aerospike | undefined;

/** The `aerospike` package. It is native code, so it is loaded only once a provider needs it. */
export function driver(): typeof Aerospike {
  return (loaded ??= load());
}

function load(): typeof Aerospike {
  if (!isMainThread) {
    throw new StateStoreError(
      'UNAVAILABLE',
      'The Aerospike client crashes in a worker thread. Use the main thread or a child process.',
    );
  }
  try {
    const inUse = require.resolve('aerospike') in require.cache;
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- loaded on first use, by synchronous callers
    const aerospike = require('aerospike') as typeof Aerospike;
    for (const file of Object.keys(require.cache))
      if (file.endsWith('aerospike.node')) shareEventLoop(require.cache[file]?.exports);
    // Its warnings would repeat our errors on standard error. A program that loaded it first has its own wishes.
    if (!inUse) aerospike.setDefaultLogging({ level: aerospike.log.OFF });
    return aerospike;
  } catch (cause) {
    const platform = `Node ${process.version} on ${process.platform} ${process.arch}`;
    throw new StateStoreError(
      'UNAVAILABLE',
      `The Aerospike client does not load on ${platform}. Use Node 20, 22 or 24 on Linux with glibc, macOS or Windows.`,
      { cause },
    );
  }
}
