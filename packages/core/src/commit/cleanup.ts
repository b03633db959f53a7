import type { Row } from '../backend/backend';
import type { Bytes } from '../encoding/bytes';
import { addGarbage, historyOf, NO_GARBAGE, versionKey, type Garbage, type Head } from '../versions/head';
import { chunkKey, History, MissingHistory, type ChunkCache } from '../versions/history';
import { readLineage, readRecords, underStableHead } from '../versions/lineage';
import type { FencedWriter } from './fenced-writer';
import { housekeeping, noRows, Pieces, storesIndex } from './pieces';

/** Lowering the retention retires the surplus this many versions at a time, which keeps the head small. */
const MAX_RETIRED_AT_ONCE = 256;

/** Undoes whatever a failed commit or restore, this owner's or an earlier one's, has left half written. */
export async function recover(writer: FencedWriter, cache: ChunkCache): Promise<void> {
  const { journal, staging, garbage, reverts } = writer.head;
  if (staging === undefined) return;
  if (journal !== undefined) await rollBack(writer, new History(writer.client, cache, writer.head.generation, journal));
  await writer.advance({
    journal: undefined,
    staging: undefined,
    reverts: reverts + 1,
    garbage: addGarbage(garbage, staging),
  });
  await collectGarbage(writer);
}

/** Writes every key of the journal, changed yet or not. On a backend that is not atomic, that is what shuts out late writes. */
async function rollBack(writer: FencedWriter, journal: History): Promise<void> {
  const { client } = writer;
  const { traits } = client.backend;
  const { generation } = writer.head;
  try {
    for await (const { keys, befores } of journal.chunks()) {
      // Only the index needs to know what the entries hold now.
      const present = storesIndex(traits)
        ? client.getInPages(generation, 'entries', keys)
        : [{ from: 0, values: keys.map(() => undefined) }];
      for await (const { from, values } of present) {
        const moves = values.map((before, i) => ({ key: keys[from + i] as Bytes, before, after: befores[from + i] }));
        await writer.put(new Pieces(traits).addMoves(moves).all.map((rows) => housekeeping(generation, rows)));
      }
    }
  } catch (error) {
    if (!(error instanceof MissingHistory)) throw error;
    await writer.look();
    throw client.error(
      'CORRUPT',
      'The journal of an unfinished commit is missing, so the backend has lost data. Drop the store and restore it from a savepoint.',
    );
  }
}

export async function collectGarbage(writer: FencedWriter): Promise<void> {
  const { generation, garbage } = writer.head;
  if (garbage.generations.length + garbage.histories.length === 0) return;
  const rows = { ...noRows(), history: removalsOf(garbage) };
  await writer.advance({ garbage: NO_GARBAGE }, housekeeping(generation, rows, garbage.generations));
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
export async function reclaim({ client, head }: FencedWriter, background: boolean): Promise<void> {
  if (client.backend.reclaim === undefined) return;
  const { sequence, generation, earliest, latest } = head;
  const retained = await underStableHead(client, head, () => readLineage(client, head, earliest));
  const history = new Set(keysOf(retained.map((record) => ({ ...historyOf(record), version: record.version }))));
  const needed = { sequence, generation, history, numKeys: latest.numKeys };
  await client.call(() => client.backend.reclaim?.(client.store, needed, background));
}

/**
 * The versions that fall out of retention once `latest` is the latest. A head first declares them gone,
 * and a later write deletes their rows, so no reader meets a retained version with a part missing.
 */
export async function retire(
  writer: FencedWriter,
  latest: number,
  retained: number,
): Promise<Pick<Head, 'earliest'> & Pick<Garbage, 'histories'>> {
  const { head, client } = writer;
  const earliest = Math.max(head.earliest, Math.min(latest - retained + 1, head.earliest + MAX_RETIRED_AT_ONCE));
  const archived = await readRecords(client, head, head.earliest, Math.min(earliest, head.latest.version));
  const records = earliest > head.latest.version ? [...archived, head.latest] : archived;
  const histories = records.flatMap((record) =>
    record === undefined ? [] : { id: record.commitId, chunks: record.chunks, version: record.version },
  );
  return { earliest, histories };
}

/** Deletes all that is past retention. */
export async function prune(writer: FencedWriter, retained: number): Promise<void> {
  for (;;) {
    await collectGarbage(writer);
    const { earliest, histories } = await retire(writer, writer.head.latest.version, retained);
    if (earliest === writer.head.earliest) return;
    await writer.advance({ earliest, garbage: { generations: [], histories } });
  }
}
