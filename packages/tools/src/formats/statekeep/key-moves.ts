import { msgpackCodec, orderedKeyCodec, toBytes, type Bytes, type Key } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { VariableView } from '@statekeep/engine/for-tools';
import { FileSort } from '../file-sort';
import type { RewrittenPage, StoredRow } from '../format';
import { raw } from './codecs';
import type { CommittedStore } from './committed-batch';
import type { Copying } from './copying';

/** A key's moves sort before its timers. */
const [MOVE, TIMER] = [0, 1];

/** Follows the keys that a transform of one variable changes, for what else those keys have. */
export class KeyMoves implements AsyncDisposable {
  hasMoved = false;
  private last: readonly [from: Bytes, to: Bytes] | undefined;

  private constructor(
    private readonly sort: FileSort,
    private readonly copying: Copying,
    /** The variables that a key must not leave behind. */
    private readonly others: readonly VariableView[],
  ) {}

  static async open(copying: Copying, others: readonly VariableView[]): Promise<KeyMoves> {
    return new KeyMoves(await FileSort.open(copying.target.scratch), copying, others);
  }

  /** Notes what has become of some rows of a partition. Their new keys are known to be valid. */
  async see({ rows, formerKeys }: RewrittenPage, source: CommittedStore): Promise<void> {
    const moved: Key[] = [];
    rows.forEach(({ key }, i) => {
      const former = formerKeys[i] as Key;
      const [from, to] = [idOf(former), idOf(key)];
      if (this.last?.[0] === from && this.last[1] === to) return;
      this.last = [from, to];
      this.sort.add(0, [former, MOVE], msgpackCodec.encode([former, MOVE, key]));
      if (from !== to) moved.push(former);
    });
    await this.sort.drain();
    if (moved.length === 0) return;
    this.hasMoved = true;
    for (const other of this.others) await this.refuseLeaving(other, moved, source);
  }

  /** Each key's timers go to all the keys that its rows went to. With no row left, they stay. */
  async *carry(timers: AsyncIterable<readonly StoredRow[]>): AsyncGenerator<StoredRow[]> {
    for await (const rows of timers) {
      for (const { key, time } of rows) this.sort.add(0, [key as Key, TIMER], msgpackCodec.encode([key, TIMER, time]));
      await this.sort.drain();
    }
    let [current, targets] = ['', new Map<Bytes, unknown>()];
    for await (const records of this.sort.read(0)) {
      for (const record of records) {
        const [key, kind, what] = msgpackCodec.decode(record) as [Key, number, unknown];
        if (idOf(key) !== current) [current, targets] = [idOf(key), new Map<Bytes, unknown>()];
        const keys = targets.size === 0 ? [key] : targets.values();
        if (kind === MOVE) targets.set(idOf(what), what);
        else yield Array.from(keys, (to) => ({ key: to, time: what as number, value: null }));
      }
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.sort[Symbol.asyncDispose]();
  }

  private async refuseLeaving(other: VariableView, keys: readonly Key[], { id }: CommittedStore): Promise<void> {
    const stored = this.copying.batch.store({ ...id, storeName: other.storeName });
    if (stored === undefined) return;
    await using reader = await this.copying.state.openItems(stored, other, raw);
    const stays = (await Promise.all(keys.map((key) => reader.hasItems(key)))).indexOf(true);
    if (stays < 0) return;
    throw invalidArgument(
      `The transform changes the key ${show(keys[stays])}, whose ${show(other.name)} would be left behind. Leave --store out, so that it gets the rows of every variable and can change the key in each.`,
    );
  }
}

function idOf(key: unknown): Bytes {
  return toBytes(orderedKeyCodec.encode(key));
}
