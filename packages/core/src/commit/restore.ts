import { lookUpInPages } from '../backend/paging';
import type { Bytes } from '../encoding/bytes';
import type { BackendClient } from '../versions/backend-client';
import { emptySeal } from '../versions/checksum';
import { newGeneration, startOver, type VersionRecord } from '../versions/head';
import type { LiveRow } from '../versions/view';
import type { FencedWriter } from './fenced-writer';
import { addition, Pieces } from './pieces';
import { publish } from './publish';
import { tally, type Totals } from './tally';

/** Writes `pages` to new tables, and then makes them the version that `blank` describes. */
export async function writeRestored(
  writer: FencedWriter,
  blank: VersionRecord,
  pages: AsyncIterable<readonly LiveRow[]>,
  duplicate: (key: Bytes) => Error,
): Promise<void> {
  const { client } = writer;
  const generation = newGeneration();
  await writer.advance({ staging: { generations: [generation], histories: [] } });

  let totals: Totals = { ...blank, ...(await emptySeal(client)) };
  let highest = '';
  for await (const page of pages) {
    // A key above all earlier pages' keys is new, so sorted input needs no look-ups.
    const keys = page.map((row) => row[0]);
    const doubtful = keys.filter((key) => key <= highest);
    const repeated = (await firstStored(client, generation, doubtful)) ?? firstRepeat(keys);
    if (repeated !== undefined) throw duplicate(repeated);
    for (const key of keys) if (key > highest) highest = key;

    const moves = page.map(([key, after]) => ({ key, before: undefined, after }));
    totals = tally(totals, moves);
    await writer.put(new Pieces(client.backend.traits).addMoves(moves).all.map((rows) => addition(generation, rows)));
  }

  const record: VersionRecord = { ...blank, ...totals, restored: true };
  await publish(writer, record, startOver(writer.head, generation, record));
}

async function firstStored(
  client: BackendClient,
  generation: string,
  keys: readonly Bytes[],
): Promise<Bytes | undefined> {
  const read = async (some: readonly Bytes[]) => (await client.getPage(generation, 'entries', some)).values;
  for await (const { from, values } of lookUpInPages(keys, client.eagerPace(), read)) {
    const at = values.findIndex((value) => value !== undefined);
    if (at >= 0) return keys[from + at];
  }
  return undefined;
}

function firstRepeat(keys: readonly Bytes[]): Bytes | undefined {
  const seen = new Set<Bytes>();
  return keys.find((key) => seen.size === seen.add(key).size);
}
