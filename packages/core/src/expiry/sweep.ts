import { Budget, MAX_PAGE_BYTES, ROW_OVERHEAD } from '../backend/paging';
import { prefixEnd, type Bytes } from '../encoding/bytes';
import type { Floors, VersionRecord } from '../versions/head';
import { Cause, type Step } from '../versions/history';
import type { VersionView } from '../versions/view';
import type { ExpiryIndex } from './expiry-index';
import type { ExpiryPolicy } from './policy';
import { SLOT_END, slotOf, slotPrefix, Timing, timingOf, UNTIMED_HEADER } from './record';

/** A commit sweeps up to this many entries and bytes, and as many more as it writes, so sweeping keeps up with any writer. */
const BASE_QUOTA = 1000;
const BASE_BYTES = MAX_PAGE_BYTES;
const PAGE_SIZE = 2048;

export interface SweepInput {
  /** The version that the commit builds on. */
  readonly base: VersionView;
  readonly index: ExpiryIndex;
  readonly policy: ExpiryPolicy;
  readonly now: number;
  readonly writes: number;
  readonly writtenBytes: number;
  /** Whether the commit itself writes or refreshes a key. */
  readonly touched: (key: Bytes) => boolean;
}

/** No commit before this time sweeps anything from the version. */
export function nextSweepAt({ floors, untimedKeys }: VersionRecord, policy: ExpiryPolicy): number | undefined {
  const { since, length, slotWidth } = policy;
  const next = Math.min(
    policy.expires && untimedKeys > 0 ? since + length : Infinity,
    policy.expires && floors.policy !== undefined
      ? Math.max(since, slotOf(floors.policy) + slotWidth) + length
      : Infinity,
    floors.own === undefined ? Infinity : slotOf(floors.own),
  );
  return next === Infinity ? undefined : next;
}

/** Chooses what a commit sweeps. The choice depends on the base version, the commit's keys and the time, and on nothing else. */
export async function sweep(input: SweepInput): Promise<{ steps: Step[]; floors: Floors }> {
  const { policy, now } = input;
  const { untimedKeys, floors } = input.base.record;
  const sweeper = new Sweeper(input);
  const policyDue = policy.expires && policy.since <= now - policy.length;

  // While nothing expires, new untimed entries appear anywhere, so their floor is forgotten.
  const untimed =
    policy.expires && untimedKeys > 0 ? await sweeper.adopt(floors.untimed ?? UNTIMED_HEADER, policyDue) : undefined;
  const byPolicy = policyDue
    ? await sweeper.expire(Timing.Policy, floors.policy, now - policy.length - policy.slotWidth)
    : floors.policy;
  const own = await sweeper.expire(Timing.Own, floors.own, now);
  return {
    steps: [...sweeper.steps.values()],
    floors: {
      ...(untimed !== undefined && { untimed }),
      ...(byPolicy !== undefined && { policy: byPolicy }),
      ...(own !== undefined && { own }),
    },
  };
}

class Sweeper {
  readonly steps = new Map<Bytes, Step>();
  private readonly quota: Budget;
  private readonly pageRows: number;

  constructor(private readonly input: SweepInput) {
    this.quota = this.newQuota();
    this.pageRows = Math.min(PAGE_SIZE, BASE_QUOTA + input.writes + 1);
  }

  /**
   * Deals with entries written while nothing expired, and returns their new floor. Until they are due, each commit
   * files some in the index, so that no later commit has to search the whole store for the few that are left.
   */
  async adopt(floor: Bytes, due: boolean): Promise<Bytes> {
    const { index, policy, touched } = this.input;
    if (!due && !index.listsAllKeys) return floor;
    // Filing has a quota of its own, so that it never holds up what is due.
    const quota = due ? this.quota : this.newQuota();
    return this.walk(floor, prefixEnd(UNTIMED_HEADER), UNTIMED_HEADER.length, (key, record) => {
      if (quota.spent) return false;
      const untimed = timingOf(record) === Timing.None && !touched(key);
      if (untimed) this.take(key, record, policy.since);
      if (untimed || !due) quota.spend(sizeOf(key, record));
      return true;
    });
  }

  /** Sweeps one kind of timing up to `lastSlot`, and returns its new floor. */
  async expire(timing: Timing, floor: Bytes | undefined, lastSlot: number): Promise<Bytes | undefined> {
    const end = prefixEnd(slotPrefix(timing, lastSlot));
    if (floor === undefined || floor >= end || this.quota.spent) return floor;
    // An entry that the commit touches is spared, and may stay where it is in the index.
    let spared: Bytes | undefined;
    const stop = await this.walk(floor, end, SLOT_END, (key, record, position) => {
      if (!record.startsWith(position.slice(0, SLOT_END))) return true;
      if (this.quota.spent) return false;
      if (this.input.touched(key)) spared ??= position;
      else this.quota.spend(sizeOf(key, record), this.take(key, record, -Infinity) === Cause.Expiry ? 1 : 0);
      return true;
    });
    if (spared !== undefined || stop !== end) return spared ?? stop;
    for await (const [next] of this.input.index.positions(end, String.fromCharCode(timing + 1), 1)) return next;
    return undefined;
  }

  private newQuota(): Budget {
    const { writes, writtenBytes } = this.input;
    return new Budget(BASE_BYTES + writtenBytes + writes * ROW_OVERHEAD, BASE_QUOTA + writes);
  }

  /** Removes an entry that is due. One that is not was filed under another policy, or not at all, and is filed anew. */
  private take(key: Bytes, before: Bytes, touchedAt: number): Cause {
    const { policy, now } = this.input;
    const step: Step = policy.isDue(before, now)
      ? { key, before, after: undefined, cause: Cause.Expiry }
      : { key, before, after: policy.touch(before, touchedAt), cause: Cause.Refresh };
    this.steps.set(key, step);
    return step.cause;
  }

  /** Visits the base's entries by position until `visit` says no, and returns that position, or else `end`. */
  private async walk(
    from: Bytes,
    end: Bytes,
    keyStart: number,
    visit: (key: Bytes, record: Bytes, position: Bytes) => boolean,
  ): Promise<Bytes> {
    for await (const positions of this.input.index.positions(from, end, this.pageRows)) {
      const keys = positions.map((position) => position.slice(keyStart));
      for await (const page of this.input.base.getInPages(keys)) {
        for (const [i, record] of page.values.entries()) {
          const position = positions[page.from + i] as Bytes;
          if (record !== undefined && !visit(keys[page.from + i] as Bytes, record, position)) return position;
        }
      }
    }
    return end;
  }
}

function sizeOf(key: Bytes, record: Bytes): number {
  return key.length + record.length + ROW_OVERHEAD;
}
