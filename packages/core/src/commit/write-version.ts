import { randomUUID } from 'node:crypto';
import type { Row } from '../backend/backend';
import type { Bytes } from '../encoding/bytes';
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
import { Cause, encodeHistory, type Step } from '../versions/history';
import { readLineage, underStableHead } from '../versions/lineage';
import { addition, noRows, Pieces } from './batches';
import { removalsOf, retire } from './cleanup';
import type { Owner } from './owner';
import { publish } from './publish';

export interface NewVersion {
  /** The version that was opened. */
  readonly base: VersionRecord;
  readonly record: Omit<VersionRecord, 'chunks'>;
  /** From the base to the new version. */
  readonly steps: readonly Step[];
  /** For a rewind: from the latest version back to the base. */
  readonly rewind: ReadonlyMap<Bytes, Step> | undefined;
  readonly retained: number;
}

/** Makes a version: in one write if the backend can take that, and else in pieces that stay unseen until the last. */
export async function writeVersion(owner: Owner, version: NewVersion): Promise<VersionRecord> {
  const history = encodeHistory(version.record.commitId, version.steps);
  const record = { ...version.record, chunks: history.length };
  await (version.base.version === 0
    ? writeFirst(owner, record, history, version.steps)
    : writeNext(owner, record, history, version));
  return record;
}

/** A version made from nothing goes to new tables. Nobody reads those yet, so it needs no journal. */
async function writeFirst(
  owner: Owner,
  record: VersionRecord,
  history: readonly Row[],
  steps: readonly Step[],
): Promise<void> {
  const { traits } = owner.channel.backend;
  const generation = newGeneration();
  const pieces = new Pieces(traits).addHistory(history).addMoves(steps).all;
  const changes = startOver(owner.head, generation, record);
  if (traits.atomic !== false && pieces.length <= 1) {
    await publish(owner, record, changes, addition(generation, pieces[0] ?? noRows()));
    return;
  }
  await owner.advance({ staging: { generations: [generation], histories: [] } });
  await owner.put(pieces.map((rows) => addition(generation, rows)));
  await publish(owner, record, changes);
}

async function writeNext(
  owner: Owner,
  record: VersionRecord,
  history: readonly Row[],
  version: NewVersion,
): Promise<void> {
  const { base, steps, rewind, retained } = version;
  const { head, channel } = owner;
  const { generation } = head;
  const { traits } = channel.backend;

  const moves = rewind === undefined ? steps : combine(rewind, steps);
  const replaced =
    rewind === undefined
      ? []
      : (await underStableHead(channel, head, (now) => readLineage(channel, now, base.version + 1))).map(historyOf);
  const { earliest, histories: retired } = await retire(owner, record.version, retained);
  const changes = (spent: readonly HistoryRef[]): Partial<Head> => ({
    earliest,
    reverts: head.reverts + (rewind === undefined ? 0 : 1),
    journal: undefined,
    staging: undefined,
    garbage: { generations: head.garbage.generations, histories: [...retired, ...replaced, ...spent] },
  });
  // No reader looks at any of these rows before the head changes.
  const unseen: Row[] = [...history, [versionKey(base.version), encodeStored(base)], ...removalsOf(head.garbage)];

  if (traits.atomic !== false) {
    const [only, ...more] = new Pieces(traits).addHistory(unseen).addMoves(moves).all;
    if (only !== undefined && more.length === 0) {
      await publish(owner, record, changes([]), addition(generation, only));
      return;
    }
  }

  // Entries are overwritten in place, so what they held is journalled first. Unless this is a rewind, the history says just that.
  const journalId = rewind === undefined ? record.commitId : randomUUID();
  const journalRows = rewind === undefined ? [] : encodeHistory(journalId, moves);
  const extra = rewind === undefined ? [] : [{ id: journalId, chunks: journalRows.length }];
  await owner.advance({ staging: { generations: [], histories: [historyOf(record), ...extra] } });
  await owner.put(
    new Pieces(traits)
      .addHistory(unseen)
      .addHistory(journalRows)
      .all.map((rows) => addition(generation, rows)),
  );
  if (moves.length > 0) await owner.advance({ journal: extra[0] ?? historyOf(record) });
  await owner.put(new Pieces(traits).addMoves(moves).all.map((rows) => addition(generation, rows)));
  await publish(owner, record, changes(extra));
}

/** The steps from the latest version to the new one, by way of the base. */
function combine(rewind: ReadonlyMap<Bytes, Step>, steps: readonly Step[]): Step[] {
  const all = new Map(rewind);
  for (const step of steps) {
    const back = rewind.get(step.key);
    all.set(
      step.key,
      back === undefined ? step : { key: step.key, before: back.before, after: step.after, cause: Cause.Write },
    );
  }
  return [...all.values()];
}
