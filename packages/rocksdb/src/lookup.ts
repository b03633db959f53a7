import { toBytes, type Bytes } from '@statekeep/core';
import { keyOrder } from '@statekeep/core/for-checkpoint';
import type RocksDB from 'rocksdb-native';
import type { HeldRows } from './held-rows';
import { arrayOf } from './slab';

/** One read of many keys: first among the rows that are held back, and the rest from the database, in key order. */
export class Lookup {
  readonly values: (Bytes | undefined)[] = [];
  private readonly missingKeys: Bytes[] = [];
  /** Where each of those has its value. */
  private readonly places: number[] = [];
  private readonly order: readonly number[];

  /** `layers` has the newest first. */
  constructor(keys: readonly Bytes[], layers: readonly HeldRows[]) {
    for (const key of keys) this.values.push(this.heldValue(key, layers));
    this.order = keyOrder(this.missingKeys);
  }

  /** How many keys the database has to be asked for. */
  get missing(): number {
    return this.order.length;
  }

  /** Asks for a stretch of those keys. */
  async read(db: RocksDB, prefix: Bytes, from: number, to: number): Promise<void> {
    const { order, missingKeys, places, values } = this;
    const batch = db.read({ capacity: to - from, autoDestroy: true });
    const reads = [];
    for (let i = from; i < to; i++) reads.push(batch.get(arrayOf(prefix, missingKeys[order[i] as number] as Bytes)));
    batch.tryFlush();
    let i = from;
    for (const found of await Promise.all(reads))
      values[places[order[i++] as number] as number] = found === null ? undefined : toBytes(found);
  }

  private heldValue(key: Bytes, layers: readonly HeldRows[]): Bytes | undefined {
    for (const layer of layers) {
      const place = layer.find(key);
      if (place !== undefined) return layer.values[place];
    }
    this.missingKeys.push(key);
    this.places.push(this.values.length);
    return undefined;
  }
}
