import { invalidArgument, show } from '@statekeep/core/for-packages';
import {
  keepsGroupState,
  openForTools,
  PARTITIONS,
  STRICT_DISTRIBUTION as STRICT,
  TIMEOUT,
  type SparkReplacement,
  type ToolBatch,
  type ToolHint,
  type SparkCopy,
} from '@statekeep/spark/for-tools';
import { FileShuffle } from '../file-shuffle';
import type { Edits, OpenRequest, ProgressMeter, Target, Transform } from '../format';
import { checkHints, hintsOf } from './hints';
import { storeOf } from './layout';

const STAGES = { placing: 'Placing rows', writing: 'Writing state' };

export async function copySpark(
  source: OpenRequest,
  batchId: number,
  target: Target,
  edits: Edits,
  progress: ProgressMeter,
): Promise<SparkCopy> {
  const { partitions, excludeState, stateFormat } = edits;
  if (stateFormat !== undefined && stateFormat !== 2)
    throw invalidArgument(`Spark state can be converted to format 2, not to ${show(stateFormat)}.`);
  if (edits.resetSource === true) {
    throw invalidArgument(
      "--reset-source is for Statekeep's checkpoints. Let the new Spark query commit a batch, and put the state in its checkpoint with statekeep read and statekeep write.",
    );
  }
  if (edits.latestTime !== undefined) {
    throw invalidArgument(
      `--reset-time is for Statekeep's checkpoints. Spark's batch time follows its clock, and its timeouts are the field ${TIMEOUT} of its rows: change those with statekeep migrate --transform.`,
    );
  }
  const watermarkMs = edits.watermark === undefined ? undefined : Math.max(Math.floor(edits.watermark ?? 0), 0);
  const conf = confOf(edits);
  const { batch, replace } = await openForEdits(source, batchId, edits);

  let current: string | undefined;
  const written = await batch.writeTo(target.files, {
    ...{ partitions, excludeState, watermarkMs, stateFormat, replace },
    conf,
    openShuffle: () => FileShuffle.open(target.scratch),
    onProgress(stage, rows) {
      if (stage !== current) progress.start(STAGES[stage]);
      current = stage;
      progress.advance(rows);
    },
  });

  if (written.conf[STRICT] !== (conf[STRICT] ?? batch.conf[STRICT])) {
    source.warn(
      `The rows do not show which columns they were partitioned by, so the target uses the whole key and sets ${STRICT}. Before Spark 3.3, a query that repartitions by fewer columns needs --partition-columns.`,
    );
  }
  for (const [id, columns] of Object.entries(written.partitionColumns)) {
    source.warn(
      `Operator ${id} is partitioned by ${columns.join(', ')}. Spark finds its state only if the query repartitions by that, and the session too has ${PARTITIONS}=${written.conf[PARTITIONS]}. From Spark 3.3 on, savepoint --set ${STRICT}=true lifts both needs.`,
    );
  }
  if (stateFormat && source.valueSchema !== undefined) warnOfNoTimeout(source, batch);
  return written;
}

/** Any schema that is nothing else passes for group state with no timeout, so a slip in a flag ends up here. */
function warnOfNoTimeout(source: OpenRequest, { operators }: ToolBatch): void {
  for (const { id, name, stores } of operators) {
    const fields = Object.keys(stores[0]?.valueTypes ?? {});
    if (keepsGroupState(name) && fields[0] !== 'groupState' && fields.at(-1) !== TIMEOUT)
      source.warn(
        `Operator ${id} was converted as ${name} with no timeout. If it has one, call that field ${TIMEOUT} in --value-schema. If it is an aggregation, start --value-schema with the types of the key.`,
      );
  }
}

async function openForEdits(
  source: OpenRequest,
  batchId: number,
  { partitionColumns, replacement, transform }: Edits,
): Promise<{ batch: ToolBatch; replace?: SparkReplacement }> {
  const open = async (hints: readonly ToolHint[]) => {
    const batch = await (await openForTools(source.files, hints)).batch(batchId);
    checkHints(source, hints, batch);
    return batch;
  };
  const hints = hintsOf(source, partitionColumns);
  if (!replacement) {
    const batch = await open(hints);
    return transform ? { batch, replace: transformed(batch, transform) } : { batch };
  }

  // The schema flags describe the input. They describe the old rows too only where the checkpoint does not.
  const { operatorId, storeName, rows } = replacement;
  const replace = { operatorId, storeName, rows, refuse: replacement.refuse.bind(replacement) };
  const old = (await open([])).operators.find(({ id }) => id === operatorId);
  const scoped = hints.map((hint) => ({ ...hint, operatorId: hint.operatorId ?? operatorId }));
  if (old && old.stores[0]?.keySchema === undefined) return { batch: await open(scoped), replace };
  const own = scoped.filter((hint) => hint.operatorId === operatorId);
  return {
    batch: await open(
      scoped.filter((hint) => !own.includes(hint) || (hint.keySchema ?? hint.valueSchema) === undefined),
    ),
    replace: own.reduce<SparkReplacement>((all, hint) => ({ ...all, ...hint }), replace),
  };
}

function transformed(batch: ToolBatch, transform: Transform): SparkReplacement {
  const { store, partitions } = storeOf(batch, transform);
  const ddl = (name: 'keySchema' | 'valueSchema') => {
    const schema = transform[name];
    if (schema === undefined || typeof schema === 'string') return schema;
    throw invalidArgument(`For Spark, a transform's ${name} is DDL such as "count BIGINT", not ${show(schema)}.`);
  };
  async function* rows() {
    for (let partition = 0; partition < partitions; partition++)
      for await (const page of store.rows(partition))
        for await (const rewritten of transform.apply(page, partition)) yield rewritten.rows;
  }
  const { operatorId, storeName } = transform;
  return { operatorId, storeName, rows: rows(), keySchema: ddl('keySchema'), valueSchema: ddl('valueSchema') };
}

/** Spark's provider is one more recorded setting, so `--to` is `--set`. */
function confOf({ settings, backend }: Edits): Record<string, string> {
  const entries = Object.entries({ ...settings, ...backend }).map(([key, value]) => {
    if (['string', 'number', 'boolean'].includes(typeof value)) return [key, String(value)] as const;
    throw invalidArgument(`Spark records only text, so give ${show(key)} as a flat key with a string for its value.`);
  });
  return Object.fromEntries(entries);
}
