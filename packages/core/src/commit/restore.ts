import type { Channel } from '../backend/channel';
import { lookUpInPages } from '../backend/paging';
import type { Bytes } from '../encoding/bytes';
import { emptySeal } from '../versions/checksum';
import { newGeneration, startOver, type VersionRecord } from '../versions/head';
import type { LiveRow } from '../versions/view';
import { addition, Pieces } from './batches';
import type { Owner } from './owner';
import { publish } from './publish';
import { tally, type Totals } from './tally';

/** Writes `pages` to new tables, and then makes them the version that `blank` describes. */
export async function writeRestored(
  owner: Owner,
  blank: VersionRecord,
  pages: AsyncIterable<readonly LiveRow[]>,
  duplicate: (key: Bytes) => Error,
): Promise<void> {
  const { channel } = owner;
  const generation = newGeneration();
  await owner.advance({ staging: { generations: [generation], histories: [] } });

  let totals: Totals = { ...blank, ...(await emptySeal(channel)) };
  let highest = '';
  for await (const page of pages) {
    // A key above all earlier pages' keys is new, so sorted input needs no look-ups.
    const keys = page.map((row) => row[0]);
    const doubtful = keys.filter((key) => key <= highest);
    const repeated = (await firstStored(channel, generation, doubtful)) ?? firstRepeat(keys);
    if (repeated !== undefined) throw duplicate(repeated);
    for (const key of keys) if (key > highest) highest = key;

    const moves = page.map(([key, after]) => ({ key, before: undefined, after }));
    totals = tally(totals, moves);
    await owner.put(new Pieces(channel.backend.traits).addMoves(moves).all.map((rows) => addition(generation, rows)));
  }

  const record: VersionRecord = { ...blank, ...totals, restored: true };
  await publish(owner, record, startOver(owner.head, generation, record));
}

async function firstStored(channel: Channel, generation: string, keys: readonly Bytes[]): Promise<Bytes | undefined> {
  const read = async (some: readonly Bytes[]) => (await channel.getPage(generation, 'entries', some)).values;
  for await (const { from, values } of lookUpInPages(keys, channel.eagerPace(), read)) {
    const at = values.findIndex((value) => value !== undefined);
    if (at >= 0) return keys[from + at];
  }
  return undefined;
}

function firstRepeat(keys: readonly Bytes[]): Bytes | undefined {
  const seen = new Set<Bytes>();
  return keys.find((key) => seen.size === seen.add(key).size);
}
