import type { Bytes } from '../encoding/bytes';
import { SLOT_END, Timing, timingOf, valueStart } from '../expiry/record';
import { addEntry } from '../versions/checksum';
import type { Counts, Floors, Seal } from '../versions/head';
import type { Move } from './batches';

export type Totals = Counts & Seal & { readonly floors: Floors };

/** A version's totals after some moves. */
export function tally(start: Totals, moves: Iterable<Move>): Totals {
  let { numKeys, sizeBytes, untimedKeys, checksum } = start;
  let { policy, own } = start.floors;
  const count = (key: Bytes, record: Bytes, sign: number) => {
    numKeys += sign;
    sizeBytes += sign * (key.length + record.length - valueStart(record));
    if (timingOf(record) === Timing.None) untimedKeys += sign;
    if (checksum !== undefined) checksum = addEntry(checksum, key, record, sign);
  };
  for (const { key, before, after } of moves) {
    if (before !== undefined) count(key, before, -1);
    if (after === undefined) continue;
    count(key, after, 1);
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

function lower(floor: Bytes | undefined, record: Bytes): Bytes {
  const prefix = record.slice(0, SLOT_END);
  return floor !== undefined && floor <= prefix ? floor : prefix;
}
