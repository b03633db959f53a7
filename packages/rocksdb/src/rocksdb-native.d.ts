// The package has no types. These cover what is used here, as of 3.18.
declare module 'rocksdb-native' {
  interface BatchOptions {
    capacity?: number;
    autoDestroy?: boolean;
  }

  interface ReadBatch {
    get(key: Uint8Array): Promise<Buffer | null>;
    tryFlush(): void;
  }

  interface WriteBatch {
    tryPut(key: Uint8Array, value: Uint8Array): void;
    tryDelete(key: Uint8Array): void;
    tryDeleteRange(start: Buffer, end: Buffer): void;
    flush(): Promise<void>;
  }

  interface RowStream {
    on(event: 'data', listener: (row: { key: Buffer; value: Buffer | null }) => void): this;
    on(event: 'error', listener: (error: Error) => void): this;
    on(event: 'close', listener: () => void): this;
    destroy(): void;
  }

  class RocksDB {
    constructor(path: string, options?: Readonly<Record<string, unknown>>);
    ready(): Promise<void>;
    close(): Promise<void>;
    flush(): Promise<void>;
    get(key: Buffer): Promise<Buffer | null>;
    read(options?: BatchOptions): ReadBatch;
    write(options?: BatchOptions): WriteBatch;
    iterator(range: {
      gte: Buffer;
      lt: Buffer;
      reverse: boolean;
      limit: number;
      capacity: number;
      values: boolean;
    }): RowStream;
    getProperty(name: string): Promise<string | null | undefined>;
  }

  export = RocksDB;
}
