import { readCoreSettings, StateStoreError } from '@statekeep/core';
import { flattenConfig, invalidArgument, show } from '@statekeep/core/for-packages';
import {
  DEFAULT_PARTITIONS,
  hasVariables,
  MAX_PARTITIONS,
  STATE_STORE,
  writeCheckpoint,
  type OpenBatch,
  type OperatorDescription,
  type QueryRecord,
  type StoreDescription,
} from '@statekeep/engine/for-tools';
import type { Edits, StoreRef, Written } from '../format';
import { backendOf } from './backends';
import { raw } from './codecs';
import { CommittedBatch, type CommittedStore } from './committed-batch';
import type { Copying, CopyRequest, Rewritten } from './copying';
import { Destination } from './destination';
import { entriesOf, Repartitioner } from './repartitioner';
import { resetLog, resetRow } from './reset';
import { rewriteStore } from './rewrite';
import { retimeVariables, rewriteVariables } from './rewrite-variables';
import { StateReader } from './state-reader';

const MAX_OPERATORS = 1000;
const NEW_QUERY: QueryRecord = { id: '', config: {}, partitions: DEFAULT_PARTITIONS, operators: [] };

interface Origin {
  readonly batch: CommittedBatch;
  /** The batch after it, if that was begun. A sink may have its rows already, so it must run again with the same input. */
  readonly open: OpenBatch | undefined;
  readonly state: StateReader;
}

/** Writes the state, and then the log, which is what makes it a checkpoint. */
export async function copyQuery(given: Origin & CopyRequest): Promise<Written> {
  const { batch, state, target, edits } = given;
  checkEdits(edits);
  const edited = edits.replacement ?? edits.transform;
  const kept = edits.excludeState === true ? [] : withOperator(batch.query.operators, edited);
  if (batch.query.operators.some(({ kind }) => kind !== 'unknown') && kept.length > batch.query.operators.length)
    given.warn(`The checkpoint has no operator ${kept.length - 1}. Only a query that has gained it fits the target.`);
  if (typeof edits.watermark === 'number' && batch.record.watermarks.length === 0)
    throw invalidArgument('The checkpoint records no withWatermark, so it has no watermark to set.');
  const { record, open } = resetLog({ record: batch.record, open: given.open }, edits);
  if (given.open !== undefined && open === undefined) {
    given.warn(
      `Batch ${given.open.batchId} began and did not commit. Its rows are not in the state, and a sink that already has it may skip the new source's first batch. To be safe, let the query finish it first.`,
    );
  }
  for (const { operatorId, variable, lastBatchId } of kept.length === 0 ? [] : (batch.query.retired ?? [])) {
    if (lastBatchId === record.batchId)
      given.warn(`The variable ${show(variable)}, which operator ${operatorId} no longer has, is not copied.`);
  }
  const [sample] = kept.length === 0 ? [] : batch.stores;
  await using destination = await Destination.open(
    { query: batch.query, record },
    sample && (await state.describe(sample)).expiry,
    target,
    edits,
  );
  warnOfOverruled(batch.query, edits, given.warn);
  const copying = { ...given, destination, partitions: edits.partitions ?? batch.query.partitions };

  const operators: OperatorDescription[] = [];
  for (const operator of kept) {
    const { operator: recorded, done } = await rewrite(copying, operator);
    operators.push(recorded);
    for (const store of operator.stores) if (!done.includes(store.name)) await copyStore(copying, operator, store);
  }

  const { source, origin, inputs } = edits.resetSource === true ? NEW_QUERY : batch.query;
  const query = {
    ...destination.placement,
    ...(source !== undefined && { source }),
    ...(origin !== undefined && { origin }),
    ...(inputs !== undefined && { inputs }),
    partitions: copying.partitions,
    operators,
  };
  await writeCheckpoint(target.files, query, { ...record, commitIds: destination.commitIds }, open);
  destination.keep();
  return { backend: backendOf(query) };
}

/** Writes a checkpoint whose one batch has read nothing, and carries the state that a query is to start from. */
export async function bootstrapQuery(query: QueryRecord | undefined, request: CopyRequest): Promise<Written> {
  const time = readCoreSettings(request.target.config).clock();
  const batch = new CommittedBatch(query ?? NEW_QUERY, {
    batchId: 0,
    time,
    offsets: [],
    watermarks: [],
    commitIds: {},
  });
  await using state = await StateReader.empty();
  return await copyQuery({ ...request, batch, open: undefined, state });
}

async function rewrite(copying: Copying, operator: OperatorDescription): Promise<Rewritten> {
  const { replacement, transform, latestTime } = copying.edits;
  const edited = replacement ?? transform;
  if (edited?.operatorId === operator.id)
    return hasVariables(operator)
      ? rewriteVariables(copying, operator)
      : rewriteStore(copying, operator, edited.storeName);
  if (latestTime !== undefined && hasVariables(operator)) return retimeVariables(copying, operator);
  return { operator, done: [] };
}

async function copyStore(copying: Copying, operator: OperatorDescription, store: StoreDescription): Promise<void> {
  const operatorId = operator.id;
  const { batch, state, destination, progress } = copying;
  const sources = batch.partitionsOf({ operatorId, storeName: store.name });
  if (sources.length === 0) return;
  const rescaling = copying.edits.partitions !== undefined;
  progress.start(
    `${rescaling ? 'Reading' : 'Copying'} ${store.name} of operator ${operatorId}`,
    await state.count(sources),
  );
  const reset = resetRow(operator, store.name, copying.edits.latestTime ?? Infinity);
  async function* pagesOf(source: CommittedStore) {
    for await (const rows of state.rows(source, raw)) yield rows.map(reset);
  }
  if (!rescaling) {
    for (const source of sources)
      await destination.restore(source.id, entriesOf(pagesOf(source), progress), store.valueCodec);
    return;
  }
  const blame = (_: unknown, problem: string) =>
    new StateStoreError('CORRUPT', `In the store ${store.name} of operator ${operatorId}, ${problem}`);
  await using repartitioner = await Repartitioner.open(copying.target.scratch, store, copying.partitions, blame);
  for (const source of sources) {
    for await (const rows of pagesOf(source)) {
      await repartitioner.add(rows);
      progress.advance(rows.length);
    }
  }
  await repartitioner.restore(destination, operatorId, progress);
}

/** A query's own config wins over what a savepoint records. */
function warnOfOverruled(
  { config, defaults = {} }: QueryRecord,
  { settings = {} }: Edits,
  warn: CopyRequest['warn'],
): void {
  for (const [key, value] of Object.entries(flattenConfig(settings))) {
    const own = [`${key}.${String(config['queryName'])}`, key].find((name) => config[name] !== defaults[name]);
    if (own !== undefined && config[own] !== undefined && String(config[own]) !== String(value))
      warn(`The query sets ${own} itself, which wins over --set. Take it out of the query's config.`);
  }
}

function checkEdits({ stateFormat, partitionColumns, partitions = 1 }: Edits): void {
  if ((stateFormat ?? partitionColumns) !== undefined) {
    const flag = stateFormat === undefined ? '--partition-columns' : '--state-format';
    throw invalidArgument(`${flag} is for Spark's checkpoints, and this one is Statekeep's. Leave it out.`);
  }
  if (partitions > MAX_PARTITIONS) throw invalidArgument(`A query takes at most ${MAX_PARTITIONS} partitions.`);
}

/** State may be written for an operator that is not recorded. Any operator can take such state, and those before it start empty. */
function withOperator(recorded: readonly OperatorDescription[], edited: StoreRef | undefined) {
  const operators = [...recorded];
  if (edited === undefined || edited.operatorId < operators.length) return operators;
  if (edited.operatorId >= MAX_OPERATORS || edited.storeName !== STATE_STORE)
    throw invalidArgument(`A new operator has an id below ${MAX_OPERATORS}, and only the store ${STATE_STORE}.`);
  for (let id = operators.length; id <= edited.operatorId; id++) {
    const stores = [{ name: STATE_STORE, derived: false }];
    operators.push({ id, name: 'unknown', kind: 'unknown', parameters: {}, schema: { origin: 'observed' }, stores });
  }
  return operators;
}
