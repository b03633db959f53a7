import { prefixEnd, successor, type Bytes } from '../encoding/bytes';
import type { Floors, VersionRecord } from '../versions/head';
import { Cause, type Step } from '../versions/history';
import type { VersionView } from '../versions/view';
import type { ExpiryIndex } from './expiry-index';
import type { Policy } from './policy';
import { SLOT_END, slotOf, slotPrefix, Timing, timingOf, UNTIMED_HEADER } from './record';

/** A commit sweeps this many entries, and one more for each of its writes, so sweeping keeps up with any writer. */
const BASE_QUOTA = 1000;
const PAGE_SIZE = 2048;

export interface SweepInput {
  /** The version that the commit builds on. */
  readonly base: VersionView;
  readonly index: ExpiryIndex;
  readonly policy: Policy;
  readonly now: number;
  readonly writes: number;
  /** Whether the commit itself writes or refreshes a key. */
  readonly touched: (key: Bytes) => boolean;
}

/** No commit before this time sweeps anything from the version. */
export function nextSweepAt({ floors, untimedKeys }: VersionRecord, policy: Policy): number | undefined {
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
  private quota: number;

  constructor(private readonly input: SweepInput) {
    this.quota = BASE_QUOTA + input.writes;
  }

  /**
   * Deals with entries written while nothing expired, and returns their new floor. Until they are due, each commit
   * files some in the index, so that no later commit has to search the whole store for the few that are left.
   */
  async adopt(floor: Bytes, due: boolean): Promise<Bytes> {
    const { index, policy, touched } = this.input;
    if (!due && !index.listsAllKeys) return floor;
    let visits = this.quota;
    return this.walk(floor, prefixEnd(UNTIMED_HEADER), UNTIMED_HEADER.length, (key, record) => {
      if (due ? this.quota === 0 : visits-- === 0) return false;
      if (timingOf(record) === Timing.None && !touched(key)) this.take(key, record, policy.since);
      return true;
    });
  }

  /** Sweeps one kind of timing up to `lastSlot`, and returns its new floor. */
  async expire(timing: Timing, floor: Bytes | undefined, lastSlot: number): Promise<Bytes | undefined> {
    const end = prefixEnd(slotPrefix(timing, lastSlot));
    if (floor === undefined || floor >= end || this.quota === 0) return floor;
    // An entry that the commit touches is spared, and may stay where it is in the index.
    let spared: Bytes | undefined;
    const stop = await this.walk(floor, end, SLOT_END, (key, record, position) => {
      if (!record.startsWith(position.slice(0, SLOT_END))) return true;
      if (this.quota === 0) return false;
      if (this.input.touched(key)) spared ??= position;
      else this.take(key, record, -Infinity);
      return true;
    });
    if (spared !== undefined || stop !== end) return spared ?? stop;
    const [next] = await this.input.index.positions(end, String.fromCharCode(timing + 1), 1);
    return next;
  }

  /** Removes an entry that is due. One that is not was filed under another policy, or not at all, and is filed anew. */
  private take(key: Bytes, before: Bytes, touchedAt: number): void {
    const { policy, now } = this.input;
    if (policy.isDue(before, now)) {
      this.steps.set(key, { key, before, after: undefined, cause: Cause.Expiry });
      this.quota--;
    } else {
      this.steps.set(key, { key, before, after: policy.touch(before, touchedAt), cause: Cause.Refresh });
    }
  }

  /** Visits the base's entries by position until `visit` says no, and returns that position, or else `end`. */
  private async walk(
    from: Bytes,
    end: Bytes,
    keyStart: number,
    visit: (key: Bytes, record: Bytes, position: Bytes) => boolean,
  ): Promise<Bytes> {
    for (let gte = from; gte < end;) {
      const limit = Math.min(PAGE_SIZE, Math.max(this.quota + 1, PAGE_SIZE / 8));
      const positions = await this.input.index.positions(gte, end, limit);
      const keys = positions.map((position) => position.slice(keyStart));
      const records = await this.input.base.get(keys);
      for (const [i, position] of positions.entries()) {
        const record = records[i];
        if (record !== undefined && !visit(keys[i] as Bytes, record, position)) return position;
        gte = successor(position);
      }
      if (positions.length < limit) break;
    }
    return end;
  }
}
