import type { Bytes } from '../encoding/bytes';
import { SLOT_END, Timing, timingOf, valueStart } from '../expiry/record';
import { addEntry } from '../versions/checksum';
import type { Counts, Floors, Seal } from '../versions/head';
import type { Move } from '../versions/history';

export type Totals = Counts & Seal & { readonly floors: Floors };

/** A version's totals after some moves. */
export function tally(start: Totals, moves: Iterable<Move>): Totals {
  let { numKeys, sizeBytes, untimedKeys, checksum } = start;
  let { policy, own } = start.floors;
  for (const { key, before, after } of moves) {
    numKeys += Number(after !== undefined) - Number(before !== undefined);
    sizeBytes += sizeOf(key, after) - sizeOf(key, before);
    untimedKeys += Number(isUntimed(after)) - Number(isUntimed(before));
    if (checksum !== undefined && before !== undefined) checksum = addEntry(checksum, key, before, -1);
    if (after === undefined) continue;
    if (checksum !== undefined) checksum = addEntry(checksum, key, after);
    if (timingOf(after) === Timing.Policy) policy = lower(policy, after);
    else if (timingOf(after) === Timing.Own) own = lower(own, after);
  }
  const { untimed } = start.floors;
  const timed = numKeys > untimedKeys;
  const floors = {
    ...(untimed !== undefined && untimedKeys > 0 && { untimed }),
    ...(policy !== undefined && timed && { policy }),
    ...(own !== undefined && timed && { own }),
  };
  return { numKeys, sizeBytes, untimedKeys, floors, checksum, epoch: start.epoch };
}

function sizeOf(key: Bytes, record: Bytes | undefined): number {
  return record === undefined ? 0 : key.length + record.length - valueStart(record);
}

function isUntimed(record: Bytes | undefined): boolean {
  return record !== undefined && timingOf(record) === Timing.None;
}

function lower(floor: Bytes | undefined, record: Bytes): Bytes {
  const prefix = record.slice(0, SLOT_END);
  return floor !== undefined && floor <= prefix ? floor : prefix;
}
