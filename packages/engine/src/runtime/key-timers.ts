import type { Key } from '@statekeep/core';
import type { PartitionState } from './partition-state';
import { TimeIndex } from './time-index';

const NEVER = { expirySecs: -1 };

/** A key's timers. They are an index under `[null, key]`, and the earliest is also scheduled as `[time, key]`. */
export class KeyTimers {
  private constructor(
    private readonly partition: PartitionState,
    private readonly key: Key,
    private readonly index: TimeIndex<null>,
    private readonly scheduled: number | undefined,
  ) {}

  static async open(partition: PartitionState, key: Key): Promise<KeyTimers> {
    const index = await TimeIndex.open<null>(partition.state, [null, key]);
    return new KeyTimers(partition, key, index, (await index.first())?.time);
  }

  register(time: number): Promise<void> {
    return this.index.set(time, null);
  }

  async delete(time: number): Promise<void> {
    await this.index.delete(time);
  }

  async list(): Promise<number[]> {
    return (await this.index.between(-Infinity, Infinity)).map(({ time }) => time);
  }

  async first(): Promise<number | undefined> {
    return (await this.index.first())?.time;
  }

  /** For an operator that has one timer for a key. Infinity is none. */
  async moveTo(time: number): Promise<void> {
    if (time === this.scheduled) return;
    if (this.scheduled !== undefined) await this.index.delete(this.scheduled);
    if (time !== Infinity) await this.register(time);
  }

  async save(): Promise<void> {
    const { partition, key, scheduled } = this;
    const first = (await this.index.first())?.time;
    const saving = this.index.save();
    if (first === scheduled) return saving;
    partition.earliest = Math.min(partition.earliest, first ?? Infinity);
    const { state } = partition;
    await Promise.all([
      saving,
      scheduled !== undefined && state.remove([scheduled, key]),
      first !== undefined && state.put([first, key], true, NEVER),
    ]);
  }
}
