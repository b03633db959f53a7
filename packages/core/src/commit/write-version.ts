import { randomUUID } from 'node:crypto';
import type { Row } from '../backend/backend';
import {
  encodeStored,
  historyOf,
  newGeneration,
  startOver,
  versionKey,
  type Head,
  type HistoryRef,
  type VersionRecord,
} from '../versions/head';
import { encodeHistory, type Move, type Step } from '../versions/history';
import { readLineage, underStableHead } from '../versions/lineage';
import type { Rewind } from '../versions/rewind';
import type { VersionView } from '../versions/view';
import { removalsOf, retire } from './cleanup';
import type { FencedWriter } from './fenced-writer';
import { addition, noRows, Pieces } from './pieces';
import { publish } from './publish';
import { inKeyOrder, stepsBack, stepsFrom, type BlindStep } from './steps';
import { tally } from './tally';

export interface NewVersion {
  /** The version that was opened. */
  readonly base: VersionView;
  /** Its totals are those before any step. */
  readonly record: Omit<VersionRecord, 'chunks'>;
  /** From the base to the new version. */
  readonly steps: readonly Step[];
  /** The further steps of a commit that replaces more than it can hold. */
  readonly blind: readonly BlindStep[];
  /** Set if the base is not the latest version. */
  readonly rewind: Rewind | undefined;
  readonly retained: number;
  /** Is told of each change of the entries as it is sent, and so before it is committed. */
  readonly onMoves: (moves: readonly Move[]) => void;
}

/** A piece of a history, and the totals of the version with the steps so far. */
interface HistoryPage {
  readonly rows: readonly Row[];
  readonly record: VersionRecord;
}

/** Makes a version: in one write if the backend can take that, and else in pieces that stay unseen until the last. */
export function writeVersion(writer: FencedWriter, version: NewVersion): Promise<VersionRecord> {
  return version.base.record.version === 0 ? writeFirst(writer, version) : writeNext(writer, version);
}

/** A version made from nothing goes to new tables. Nobody reads those yet, so it needs no journal. */
async function writeFirst(writer: FencedWriter, { record: start, steps, onMoves }: NewVersion): Promise<VersionRecord> {
  const { traits } = writer.client.backend;
  const { rows, record } = historyPage({ ...start, chunks: 0 }, steps);
  const generation = newGeneration();
  const pieces = new Pieces(traits).addHistory(rows).addMoves(steps).all;
  const changes = startOver(writer.head, generation, record);
  onMoves(steps);
  if (traits.atomic !== false && pieces.length <= 1) {
    await publish(writer, record, changes, addition(generation, pieces[0] ?? noRows()));
    return record;
  }
  await writer.advance({ staging: { generations: [generation], histories: [] } });
  await put(writer, generation, pieces);
  await publish(writer, record, changes);
  return record;
}

async function writeNext(writer: FencedWriter, version: NewVersion): Promise<VersionRecord> {
  const { base, steps, blind, rewind, retained, onMoves } = version;
  const { head, client } = writer;
  const { generation } = head;
  const { traits } = client.backend;

  const replaced =
    rewind === undefined
      ? []
      : await underStableHead(client, head, (now) => readLineage(client, now, base.record.version + 1));
  const { earliest, histories: retired } = await retire(writer, version.record.version, retained);
  const changes = (spent: readonly HistoryRef[]): Partial<Head> => ({
    earliest,
    reverts: head.reverts + (rewind === undefined ? 0 : 1),
    journal: undefined,
    staging: undefined,
    garbage: { generations: head.garbage.generations, histories: [...retired, ...replaced.map(historyOf), ...spent] },
  });
  // No reader looks at any of these rows before the head changes.
  const archive: Row[] = [[versionKey(base.record.version), encodeStored(base.record)], ...removalsOf(head.garbage)];

  const sorted = blind.length === 0 && rewind === undefined ? [] : inKeyOrder([...steps, ...blind]);
  let record = { ...version.record, chunks: 0 };
  if (blind.length === 0) {
    const page = historyPage(record, steps);
    ({ record } = page);
    const unseen = [...page.rows, ...archive];
    const [only, ...more] =
      traits.atomic === false || rewind !== undefined ? [] : new Pieces(traits).addHistory(unseen).addMoves(steps).all;
    if (only !== undefined && more.length === 0) {
      onMoves(steps);
      await publish(writer, record, changes([]), addition(generation, only));
      return record;
    }
    await stage(writer, [historyOf(record)], unseen);
  } else {
    for await (const some of stepsFrom(base, sorted)) {
      const page = historyPage(record, some);
      ({ record } = page);
      await stage(writer, [historyOf(record)], [...page.rows, ...archive.splice(0)]);
    }
  }

  // Entries are overwritten in place, so what they held is journalled first. Unless this is a rewind, the history says just that.
  const journal = rewind && (await stageJournal(writer, historyOf(record), stepsBack(rewind, sorted)));
  if ((journal ?? record).chunks > 0) await writer.advance({ journal: journal ?? historyOf(record) });
  const moves = rewind ? stepsBack(rewind, sorted) : blind.length > 0 ? stepsFrom(base, sorted) : [steps];
  for await (const some of moves) {
    onMoves(some);
    await put(writer, generation, new Pieces(traits).addMoves(some).all);
  }
  await publish(writer, record, changes(journal === undefined ? [] : [journal]));
  return record;
}

function historyPage(record: VersionRecord, steps: readonly Step[]): HistoryPage {
  const rows = encodeHistory(historyOf(record), steps);
  return { rows, record: { ...record, ...tally(record, steps), chunks: record.chunks + rows.length } };
}

async function stageJournal(
  writer: FencedWriter,
  history: HistoryRef,
  moves: AsyncIterable<Step[]>,
): Promise<HistoryRef> {
  let journal = { id: randomUUID(), chunks: 0 };
  for await (const some of moves) {
    const rows = encodeHistory(journal, some);
    journal = { ...journal, chunks: journal.chunks + rows.length };
    await stage(writer, [history, journal], rows);
  }
  return journal;
}

/** The head names histories before their rows are written, so that whoever recovers from a failure can delete them. */
async function stage(writer: FencedWriter, histories: readonly HistoryRef[], rows: readonly Row[]): Promise<void> {
  await writer.advance({ staging: { generations: [], histories } });
  await put(writer, writer.head.generation, new Pieces(writer.client.backend.traits).addHistory(rows).all);
}

function put(writer: FencedWriter, generation: string, pieces: Pieces['all']): Promise<void> {
  return writer.put(pieces.map((rows) => addition(generation, rows)));
}
