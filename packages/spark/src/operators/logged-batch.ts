import type { ToolHint } from '../api/tools';
import { DamagedSparkFile, unsupported } from '../bytes/errors';
import type { SparkFiles } from '../bytes/spark-files';
import { readCommit, readOffsets, type Commit, type Offsets } from '../log/batch-log';
import { PROVIDER } from '../log/conf';
import { readOperators, type OperatorContext, type StatefulOperator } from './operator';
import { providerOfClass } from './providers';

/** What the logs held when the checkpoint was opened. */
export interface Logs {
  readonly offsetIds: readonly number[];
  readonly commitIds: readonly number[];
  /** The committed batches. From Spark 2.1, which kept no commit log, all that began. */
  readonly batchIds: readonly number[];
}

export interface LoggedBatch extends OperatorContext {
  readonly offsets: Offsets;
  readonly commit: Commit;
  readonly operators: readonly StatefulOperator[];
}

const UNRECORDED_COMMIT: Commit = { version: 1, json: {}, rest: [], stateIds: undefined };

export async function readLogs(files: SparkFiles): Promise<Logs> {
  // Commits come first: a running query writes a batch's offsets before its commit.
  const commitIds = await files.numbers('commits');
  const offsetIds = await files.numbers('offsets');
  const [first] = offsetIds;
  if (commitIds.length === 0 && first !== undefined && !(await readOffsets(files, first)).conf)
    return { offsetIds, commitIds, batchIds: offsetIds };
  // Spark prunes the two logs one after the other, so old commits may outlast their offsets.
  const batchIds = commitIds.filter((id) => id >= (first ?? Infinity) || id === commitIds.at(-1));
  return { offsetIds, commitIds, batchIds };
}

export async function readBatch(
  files: SparkFiles,
  logs: Logs,
  batchId: number,
  hints: readonly ToolHint[],
): Promise<LoggedBatch> {
  const commitOf = (id: number) => (logs.commitIds.length > 0 ? readCommit(files, id) : UNRECORDED_COMMIT);
  const offsets = await readOffsets(files, batchId);
  const commit = await commitOf(batchId);
  const conf = offsets.conf ?? {};
  const ids = await files.numbers('state');
  const lost = Object.keys(commit.stateIds ?? {}).find((id) => !ids.includes(Number(id)));
  if (lost !== undefined) throw new DamagedSparkFile(files.locate(`state/${lost}`), 'is missing');

  const provider = providerOfClass(conf[PROVIDER]);
  if (!provider && ids.length > 0)
    throw unsupported(files.locate(''), `the state store provider ${JSON.stringify(conf[PROVIDER])}`);
  const context: OperatorContext = {
    files,
    batchId,
    conf,
    provider: provider ?? 'hdfs',
    async stateIdsOf(id) {
      if (id === batchId) return commit;
      return logs.batchIds.includes(id) ? await commitOf(id) : undefined;
    },
  };
  return { ...context, offsets, commit, operators: await readOperators(context, ids, hints) };
}
