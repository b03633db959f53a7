import type { Row } from '../backend/backend';
import type { Bytes } from '../encoding/bytes';
import { addGarbage, historyOf, NO_GARBAGE, versionKey, type Garbage, type Head } from '../versions/head';
import { chunkKey, History, MissingHistory, type ChunkCache } from '../versions/history';
import { readLineage, readRecords, underStableHead } from '../versions/lineage';
import { housekeeping, noRows, Pieces, storesIndex } from './batches';
import type { Owner } from './owner';

/** Lowering the retention retires the surplus this many versions at a time, which keeps the head small. */
const MAX_RETIRED_AT_ONCE = 256;

/** Undoes whatever a failed commit or restore, this owner's or an earlier one's, has left half written. */
export async function recover(owner: Owner, cache: ChunkCache): Promise<void> {
  const { journal, staging, garbage, reverts } = owner.head;
  if (staging === undefined) return;
  if (journal !== undefined) await rollBack(owner, new History(owner.channel, cache, owner.head.generation, journal));
  await owner.advance({
    journal: undefined,
    staging: undefined,
    reverts: reverts + 1,
    garbage: addGarbage(garbage, staging),
  });
  await collectGarbage(owner);
}

/** Writes every key of the journal, changed yet or not. On a backend that is not atomic, that is what shuts out late writes. */
async function rollBack(owner: Owner, journal: History): Promise<void> {
  const { channel } = owner;
  const { traits } = channel.backend;
  const { generation } = owner.head;
  try {
    for await (const { keys, befores } of journal.chunks()) {
      // Only the index needs to know what the entries hold now.
      const present = storesIndex(traits)
        ? channel.getInPages(generation, 'entries', keys)
        : [{ from: 0, values: keys.map(() => undefined) }];
      for await (const { from, values } of present) {
        const moves = values.map((before, i) => ({ key: keys[from + i] as Bytes, before, after: befores[from + i] }));
        await owner.put(new Pieces(traits).addMoves(moves).all.map((rows) => housekeeping(generation, rows)));
      }
    }
  } catch (error) {
    if (!(error instanceof MissingHistory)) throw error;
    await owner.look();
    throw channel.error(
      'CORRUPT',
      'The journal of an unfinished commit is missing, so the backend has lost data. Drop the store and restore it from a savepoint.',
    );
  }
}

export async function collectGarbage(owner: Owner): Promise<void> {
  const { generation, garbage } = owner.head;
  if (garbage.generations.length + garbage.histories.length === 0) return;
  const rows = { ...noRows(), history: removalsOf(garbage) };
  await owner.advance({ garbage: NO_GARBAGE }, housekeeping(generation, rows, garbage.generations));
}

export function removalsOf({ histories }: Garbage): Row[] {
  return keysOf(histories).map((key) => [key, undefined]);
}

function keysOf(histories: Garbage['histories']): Bytes[] {
  return histories.flatMap(({ id, chunks, version }) => [
    ...Array.from({ length: chunks }, (_, index) => chunkKey(id, index)),
    ...(version === undefined ? [] : [versionKey(version)]),
  ]);
}

/** Tells the backend what the store needs, so that it can delete the rest. No commit may be under way. */
export async function reclaim({ channel, head }: Owner, background: boolean): Promise<void> {
  if (channel.backend.reclaim === undefined) return;
  const { sequence, generation, earliest, latest } = head;
  const retained = await underStableHead(channel, head, () => readLineage(channel, head, earliest));
  const history = new Set(keysOf(retained.map((record) => ({ ...historyOf(record), version: record.version }))));
  const needed = { sequence, generation, history, numKeys: latest.numKeys };
  await channel.call(() => channel.backend.reclaim?.(channel.store, needed, background));
}

/**
 * The versions that fall out of retention once `latest` is the latest. A head first declares them gone,
 * and a later write deletes their rows, so no reader meets a retained version with a part missing.
 */
export async function retire(
  owner: Owner,
  latest: number,
  retained: number,
): Promise<Pick<Head, 'earliest'> & Pick<Garbage, 'histories'>> {
  const { head, channel } = owner;
  const earliest = Math.max(head.earliest, Math.min(latest - retained + 1, head.earliest + MAX_RETIRED_AT_ONCE));
  const archived = await readRecords(channel, head, head.earliest, Math.min(earliest, head.latest.version));
  const records = earliest > head.latest.version ? [...archived, head.latest] : archived;
  const histories = records.flatMap((record) =>
    record === undefined ? [] : { id: record.commitId, chunks: record.chunks, version: record.version },
  );
  return { earliest, histories };
}

/** Deletes all that is past retention. */
export async function prune(owner: Owner, retained: number): Promise<void> {
  for (;;) {
    await collectGarbage(owner);
    const { earliest, histories } = await retire(owner, owner.head.latest.version, retained);
    if (earliest === owner.head.earliest) return;
    await owner.advance({ earliest, garbage: { generations: [], histories } });
  }
}
