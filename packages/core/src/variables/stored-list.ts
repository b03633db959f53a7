import type { Key } from '../contract';
import { directionOf } from '../encoding/key-range';
import { invalidArgument, show } from '../errors';
import { toMillis } from '../expiry/policy';
import { checkOptionNames } from '../option-names';
import { itemsPerPage, noteSize, STRUCTURE, type Header, type Items, type RowChange } from './items';
import type { ListState } from './variable';

/** The items from `first` up to `end`, which have one expiry and were written in order of time. So the oldest expire first. */
interface Run {
  first: number;
  end: number;
  readonly expirySecs: number;
  /** When the newest was written. */
  touchedAt: number;
}

export interface ListHeader extends Header {
  /** There is a new one whenever the expiry has changed. */
  runs: Run[];
}

/** A header, and an entry for each item under its number. The header lasts as long as the last item does. */
export class StoredList implements ListState<unknown> {
  constructor(private readonly items: Items) {}

  async append(...given: unknown[]): Promise<void> {
    const { items } = this;
    const values = given.map((item) => items.capture(item));
    await items.inTurn(async () => {
      const now = items.now();
      const header = await this.header();
      const last = header.runs.at(-1);
      const { expirySecs } = items.stamp(now);
      if (values.length === 0 || expirySecs === 0) return;

      const first = last?.end ?? 0;
      const run = last?.expirySecs === expirySecs ? last : { first, end: first, expirySecs, touchedAt: now };
      run.touchedAt = Math.max(run.touchedAt, now);
      run.end += values.length;
      header.runs = [...header.runs.filter((one) => one !== run && deadlineOf(one) > now), run];
      for (const value of values) noteSize(header, value);
      const entries = values.map((value, i) => [this.keyAt(first + i), value] as const);
      await items.write([this.changeOf(header)], items.stamp(run.touchedAt), entries);
    });
  }

  async *values(range: { reverse?: boolean; limit?: number } = {}): AsyncGenerator {
    checkOptionNames("A list's range", range, ['reverse', 'limit']);
    const { reverse, limit } = directionOf(range);
    const { items } = this;
    const header = await items.inTurn(() => this.liveHeader());
    let left = limit;
    for (const { first, end } of reverse ? header.runs.toReversed() : header.runs) {
      for (let done = 0; done < end - first && left > 0;) {
        const length = Math.min(end - first - done, left, itemsPerPage(header));
        const keys = Array.from({ length }, (_, i) => this.keyAt(reverse ? end - 1 - done - i : first + done + i));
        done += length;
        for (const found of await items.peek(keys)) {
          if (found === undefined) continue;
          left--;
          yield items.decode(found.value);
        }
      }
    }
  }

  size(): Promise<number> {
    return this.items.inTurn(async () => sizeOf(await this.liveHeader()));
  }

  async keepLast(count: number): Promise<void> {
    if (!Number.isInteger(count) || count < 0)
      throw invalidArgument(`keepLast needs a whole number from 0 up, not ${show(count)}.`);
    const { items } = this;
    await items.inTurn(async () => {
      const header = await this.liveHeader();
      const gone: Key[] = [];
      const excess = sizeOf(header) - count;
      for (const run of header.runs)
        while (gone.length < excess && run.first < run.end) gone.push(this.keyAt(run.first++));
      header.runs = header.runs.filter(({ first, end }) => first < end);
      await Promise.all([items.writable.removeMany(gone), gone.length > 0 && this.save(header)]);
    });
  }

  clear(): Promise<void> {
    return this.keepLast(0);
  }

  private keyAt(index: number): Key {
    return this.items.keyOf(STRUCTURE, index);
  }

  private async header(): Promise<ListHeader> {
    const [stored] = await this.items.peekHeader();
    return this.items.headerIn<ListHeader>('list', stored) ?? { ...this.items.newHeader('list'), runs: [] };
  }

  /** The header without the items that have expired. The store sweeps those by itself. */
  private async liveHeader(): Promise<ListHeader> {
    const now = this.items.now();
    const header = await this.header();
    const before = sizeOf(header);
    const runs = header.runs.filter((run) => deadlineOf(run) > now);
    for (const run of runs) if (run.expirySecs >= 0) run.first = await this.firstLive(run);
    header.runs = runs.filter(({ first, end }) => first < end);
    if (sizeOf(header) < before && this.items.isWritable) await this.save(header);
    return header;
  }

  /** It doubles its step and then halves it, so it reads about twice the logarithm of what has expired. */
  private async firstLive({ first, end }: Run): Promise<number> {
    const isLive = async (index: number) => (await this.items.peek([this.keyAt(index)]))[0] !== undefined;
    let [low, high] = [first, first];
    for (let step = 1; high < end && !(await isLive(high)); step *= 2) [low, high] = [high + 1, high + step];
    for (high = Math.min(high, end); low < high;) {
      const middle = Math.floor((low + high) / 2);
      if (await isLive(middle)) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  private changeOf(header: ListHeader): RowChange {
    const { runs } = header;
    return [this.items.headerKey, runs.length === 0 ? undefined : header, Math.max(...runs.map(deadlineOf))];
  }

  private save(header: ListHeader): Promise<void> {
    return this.items.write([this.changeOf(header)], this.items.stamp(this.items.now()));
  }
}

function deadlineOf({ touchedAt, expirySecs }: Run): number {
  return touchedAt + toMillis(expirySecs);
}

function sizeOf({ runs }: ListHeader): number {
  return runs.reduce((size, { first, end }) => size + end - first, 0);
}
