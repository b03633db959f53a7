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
import { encodeHistory, type Step } from '../versions/history';
import { readLineage, underStableHead } from '../versions/lineage';
import type { VersionView } from '../versions/view';
import { addition, noRows, Pieces, type Move } from './batches';
import { removalsOf, retire } from './cleanup';
import type { Owner } from './owner';
import { publish } from './publish';
import type { Rewind } from './rewind';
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
export function writeVersion(owner: Owner, version: NewVersion): Promise<VersionRecord> {
  return version.base.record.version === 0 ? writeFirst(owner, version) : writeNext(owner, version);
}

/** A version made from nothing goes to new tables. Nobody reads those yet, so it needs no journal. */
async function writeFirst(owner: Owner, { record: start, steps, onMoves }: NewVersion): Promise<VersionRecord> {
  const { traits } = owner.channel.backend;
  const { rows, record } = historyPage({ ...start, chunks: 0 }, steps);
  const generation = newGeneration();
  const pieces = new Pieces(traits).addHistory(rows).addMoves(steps).all;
  const changes = startOver(owner.head, generation, record);
  onMoves(steps);
  if (traits.atomic !== false && pieces.length <= 1) {
    await publish(owner, record, changes, addition(generation, pieces[0] ?? noRows()));
    return record;
  }
  await owner.advance({ staging: { generations: [generation], histories: [] } });
  await put(owner, generation, pieces);
  await publish(owner, record, changes);
  return record;
}

async function writeNext(owner: Owner, version: NewVersion): Promise<VersionRecord> {
  const { base, steps, blind, rewind, retained, onMoves } = version;
  const { head, channel } = owner;
  const { generation } = head;
  const { traits } = channel.backend;

  const replaced =
    rewind === undefined
      ? []
      : await underStableHead(channel, head, (now) => readLineage(channel, now, base.record.version + 1));
  const { earliest, histories: retired } = await retire(owner, version.record.version, retained);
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
      await publish(owner, record, changes([]), addition(generation, only));
      return record;
    }
    await stage(owner, [historyOf(record)], unseen);
  } else {
    for await (const some of stepsFrom(base, sorted)) {
      const page = historyPage(record, some);
      ({ record } = page);
      await stage(owner, [historyOf(record)], [...page.rows, ...archive.splice(0)]);
    }
  }

  // Entries are overwritten in place, so what they held is journalled first. Unless this is a rewind, the history says just that.
  const journal = rewind && (await stageJournal(owner, historyOf(record), stepsBack(rewind, sorted)));
  if ((journal ?? record).chunks > 0) await owner.advance({ journal: journal ?? historyOf(record) });
  const moves = rewind ? stepsBack(rewind, sorted) : blind.length > 0 ? stepsFrom(base, sorted) : [steps];
  for await (const some of moves) {
    onMoves(some);
    await put(owner, generation, new Pieces(traits).addMoves(some).all);
  }
  await publish(owner, record, changes(journal === undefined ? [] : [journal]));
  return record;
}

function historyPage(record: VersionRecord, steps: readonly Step[]): HistoryPage {
  const rows = encodeHistory(historyOf(record), steps);
  return { rows, record: { ...record, ...tally(record, steps), chunks: record.chunks + rows.length } };
}

async function stageJournal(owner: Owner, history: HistoryRef, moves: AsyncIterable<Step[]>): Promise<HistoryRef> {
  let journal = { id: randomUUID(), chunks: 0 };
  for await (const some of moves) {
    const rows = encodeHistory(journal, some);
    journal = { ...journal, chunks: journal.chunks + rows.length };
    await stage(owner, [history, journal], rows);
  }
  return journal;
}

/** The head names histories before their rows are written, so that whoever recovers from a failure can delete them. */
async function stage(owner: Owner, histories: readonly HistoryRef[], rows: readonly Row[]): Promise<void> {
  await owner.advance({ staging: { generations: [], histories } });
  await put(owner, owner.head.generation, new Pieces(owner.channel.backend.traits).addHistory(rows).all);
}

function put(owner: Owner, generation: string, pieces: Pieces['all']): Promise<void> {
  return owner.put(pieces.map((rows) => addition(generation, rows)));
}
