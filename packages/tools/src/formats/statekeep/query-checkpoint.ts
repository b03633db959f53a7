import type { CheckpointFiles } from '@statekeep/checkpoint';
import { readCoreSettings, StateStoreError, type Key } from '@statekeep/core';
import { hasCode } from '@statekeep/core/for-packages';
import {
  heldBatches,
  isCheckpoint,
  isTimeIndex,
  listBatches,
  partitionOf,
  readArchived,
  readCheckpoint,
  withRetiredVariables,
  type CheckpointRecord as LogRecord,
} from '@statekeep/engine/for-tools';
import type { Edits, Format, KeyFilter, OpenedCheckpoint, OpenRequest, Part, ProgressMeter, Target } from '../format';
import { openQueryState } from './backends';
import { readable } from './codecs';
import { CommittedBatch } from './committed-batch';
import { bootstrapQuery, copyQuery } from './copy';
import { layoutOf } from './layout';
import { StateReader } from './state-reader';
import { verifyQuery } from './verify';

/** The checkpoint of an engine's query: a log in its files, and state in any backend. */
export const openQuery: Format = async (source) => {
  const { files } = source;
  if (!(await isCheckpoint(files))) return undefined;
  const { batchIds, problems } = await listBatches(files);
  const salvage = source.salvage || readCoreSettings(source.config).salvage;
  const newest = await (salvage && problems.length > 0
    ? lastReadable(files, batchIds, problems)
    : readCheckpoint(files));
  if (newest === undefined) return undefined;
  const state = await (source.logOnly ? StateReader.empty() : openQueryState(newest.query, { ...source, salvage }));
  try {
    const held = source.logOnly
      ? { first: 0, last: Infinity }
      : await heldBatches(state.provider, newest).catch((error: unknown) => {
          if (salvage && hasCode(error, 'CORRUPT')) return { first: 0, last: -1 };
          throw error;
        });
    return new QueryCheckpoint(source, state, newest, await retainedBatches(files, batchIds, newest, held), problems);
  } catch (error) {
    await state[Symbol.asyncDispose]();
    throw error;
  }
};

/** A batch's offsets may add to those of earlier entries, so damage can cost the batches after it too. */
async function lastReadable(files: CheckpointFiles, batchIds: readonly number[], problems: readonly string[]) {
  for (const batchId of batchIds.toReversed()) {
    try {
      return await readCheckpoint(files, batchId);
    } catch (error) {
      if (!hasCode(error, 'CORRUPT')) throw error;
    }
  }
  throw new StateStoreError(
    'CORRUPT',
    `${problems[0] as string} No batch in the log is whole. Start the query on an earlier savepoint, or on a new checkpointLocation to count everything again.`,
  );
}

/**
 * The batches that both the log and the stores have, and in any case the newest. The log may go back further than the
 * state, or less far if a server has fallen back, and a running query may have added to it since it was listed.
 */
async function retainedBatches(
  files: CheckpointFiles,
  listed: readonly number[],
  { batch }: LogRecord,
  { first, last }: { first: number; last: number },
): Promise<number[]> {
  if (batch === undefined) return [];
  const archived: number[] = [];
  if (last < batch.batchId) {
    for (let id = first; id <= last && id < (listed[0] ?? 0); id++)
      if ((await readArchived(files, id)) !== undefined) archived.push(id);
  }
  const ids = [...archived, ...listed];
  for (let id = (listed.at(-1) ?? batch.batchId) + 1; id < batch.batchId; id++) ids.push(id);
  return [...ids.filter((id) => id >= first && id <= last && id < batch.batchId), batch.batchId];
}

class QueryCheckpoint implements OpenedCheckpoint {
  readonly format = 'statekeep';
  private last: CommittedBatch | undefined;
  private warnedOfFirstBatch = false;

  constructor(
    private readonly source: OpenRequest,
    private readonly state: StateReader,
    private readonly newest: LogRecord,
    readonly batches: readonly number[],
    private readonly logProblems: readonly string[],
  ) {}

  async describe(batchId: number | undefined) {
    if (batchId === undefined || this.isNewest(batchId)) return layoutOf(this.newest);
    const { query, record } = await this.batch(batchId);
    return layoutOf({ query, batch: record });
  }

  async measure(batchId: number, part: Part) {
    return this.state.measure((await this.batch(batchId)).shownAs(part));
  }

  async *read(batchId: number, part: Part, keys: KeyFilter = {}) {
    const batch = await this.batch(batchId);
    const stored = batch.shownAs(part);
    if (stored === undefined) return;
    const { variable, description } = stored;
    // A filter on a windowed store may mean the grouping key, which is in no one range.
    if (variable === undefined && description.keyAt !== undefined) yield* this.state.find(stored, {});
    else if (keys.key === undefined || partitionOf(keys.key as Key, batch.query.partitions) === part.partitionId)
      yield* variable ? this.state.items(stored, variable, readable, keys) : this.state.find(stored, keys);
  }

  async *changes(batchId: number, part: Part) {
    const stored = (await this.batch(batchId)).shownAs(part);
    if (stored === undefined) return;
    const { variable } = stored;
    if (variable && isTimeIndex(variable) && !this.warnedOfFirstBatch && !(await this.state.hasPrevious(stored))) {
      this.warnedOfFirstBatch = true;
      this.source.warn(
        `No batch before ${batchId} is retained to compare it with. Of its timers, sessions and rows of joins, those that are stored together with a changed one show as put, and none as removed.`,
      );
    }
    yield* variable ? this.state.itemChanges(stored, variable) : this.state.changes(stored);
  }

  verify(progress: ProgressMeter) {
    return verifyQuery(this.state, this.batches, (batchId) => this.batch(batchId), this.logProblems, progress);
  }

  async copy(batchId: number, target: Target, edits: Edits, progress: ProgressMeter) {
    const open = this.isNewest(batchId) ? this.newest.open : undefined;
    const { query, record } = await this.batch(batchId);
    // A rewrite could change keys, and would leave a retired variable under the old ones.
    const rewrites = (edits.replacement ?? edits.transform) !== undefined;
    const whole = rewrites ? query : withRetiredVariables(query, batchId);
    const origin = { batch: new CommittedBatch(whole, record), open, state: this.state };
    return copyQuery({ ...origin, target, edits, progress, warn: this.source.warn });
  }

  bootstrap(target: Target, edits: Edits, progress: ProgressMeter) {
    return bootstrapQuery(this.newest.query, { target, edits, progress, warn: this.source.warn });
  }

  [Symbol.asyncDispose]() {
    return this.state[Symbol.asyncDispose]();
  }

  private isNewest(batchId: number): boolean {
    return batchId === this.newest.batch?.batchId;
  }

  /** Tools ask about one batch many times in a row. */
  private async batch(batchId: number): Promise<CommittedBatch> {
    if (this.last?.record.batchId === batchId) return this.last;
    const found = this.isNewest(batchId) ? this.newest : await readCheckpoint(this.source.files, batchId);
    if (found?.batch === undefined)
      throw new StateStoreError('VERSION_NOT_FOUND', `${this.source.files.locate('')} was deleted while it was read.`);
    return (this.last = new CommittedBatch(found.query, found.batch));
  }
}
