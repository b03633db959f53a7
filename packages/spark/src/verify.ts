import { show } from '@statekeep/core/for-packages';
import type { SparkVerdict, ToolHint } from './api/tools';
import { DamagedSparkFile } from './bytes/errors';
import type { SparkFiles } from './bytes/spark-files';
import { readOffsets, readQueryId } from './log/batch-log';
import { readBatch, type LoggedBatch, type Logs } from './operators/logged-batch';
import { metadataPath } from './operators/metadata-file';
import type { StatefulOperator } from './operators/operator';
import { candidateColumns, partitioner, reproducing, type KeyColumns } from './operators/placement';
import { schemaPath } from './operators/schema-file';
import type { Store } from './operators/store';
import { REMOVED, type EntryPage } from './state/entry';
import type { SparkVersion, StoreFolder } from './state/store-folder';

/** Reads, once each, the files that any retained batch needs. */
export async function verify(
  files: SparkFiles,
  logs: Logs,
  hints: readonly ToolHint[],
  onProgress?: (rows: number) => void,
): Promise<SparkVerdict> {
  const audit = new Audit(files, onProgress);
  const identified = await audit.passes(() => readQueryId(files));
  await audit.checkOffsetLog(logs);

  let lastWholeBatchId: number | undefined;
  for (const id of logs.batchIds.toReversed()) {
    const batch = await audit.attempt(() => readBatch(files, logs, id, hints));
    if (batch && (await audit.isWhole(batch)) && identified) lastWholeBatchId ??= id;
  }
  return { problems: [...audit.problems.values()], lastWholeBatchId, withoutSchema: [...audit.withoutSchema] };
}

class Audit {
  readonly problems = new Map<string, { file: string; problem: string }>();
  readonly withoutSchema = new Set<number>();
  private readonly columns = new Map<number, KeyColumns>();
  private readonly histories = new Map<string, History>();

  constructor(
    private readonly files: SparkFiles,
    private readonly onProgress?: (rows: number) => void,
  ) {}

  async attempt<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof DamagedSparkFile)) throw error;
      this.report(error.file, error.problem);
      return undefined;
    }
  }

  async passes(check: () => Promise<unknown>): Promise<boolean> {
    return (await this.attempt(() => check().then(() => true))) ?? false;
  }

  /** Includes the batch that began and did not commit, since Spark restarts from that. */
  async checkOffsetLog({ offsetIds }: Logs): Promise<void> {
    for (const [at, id] of offsetIds.entries()) {
      if (at > 0 && offsetIds[at - 1] !== id - 1) this.missing(`offsets/${id - 1}`);
      await this.passes(() => readOffsets(this.files, id).then(() => this.files.readChecked(`offsets/${id}`)));
    }
  }

  async isWhole(batch: LoggedBatch): Promise<boolean> {
    const results = [await this.areIntact(['metadata', `offsets/${batch.batchId}`, `commits/${batch.batchId}`])];
    for (const [at, operator] of batch.operators.entries()) {
      const { id, stores } = operator;
      // Spark numbers operators from 0, with no gaps.
      if (id > 0 && batch.operators[at - 1]?.id !== id - 1) results.push(this.missing(`state/${id - 1}`));
      results.push(await this.areIntact([metadataPath(id), ...stores.map(({ name }) => schemaPath(id, name))]));
      for (const store of stores) {
        for (let partition = 0; partition < operator.partitions; partition++) {
          const history = await this.historyOf(batch, operator, store, partition);
          const version = await this.attempt(() => store.version(partition));
          results.push(version !== undefined && (await history.isWhole(version)));
        }
      }
    }
    return !results.includes(false);
  }

  private report(file: string, problem: string): void {
    if (!this.problems.has(file)) this.problems.set(file, { file, problem });
  }

  private missing(path: string): false {
    this.report(this.files.locate(path), 'is missing');
    return false;
  }

  private async areIntact(paths: readonly string[]): Promise<boolean> {
    let intact = true;
    for (const path of paths)
      if ((await this.files.find(path)) && !(await this.passes(() => this.files.readChecked(path)))) intact = false;
    return intact;
  }

  private async historyOf(
    batch: LoggedBatch,
    operator: StatefulOperator,
    store: Store,
    partition: number,
  ): Promise<History> {
    const name = `${store.title} ${partition}/${operator.partitions}`;
    const known = this.histories.get(name);
    if (known) return known;

    const { key, value } = store.about;
    if (!key || !value) this.withoutSchema.add(operator.id);
    const place = key && partitioner(key, await this.columnsOf(batch, operator), operator.partitions);
    const history = new History(this, store.folder(partition), ({ file, entries }) => {
      this.onProgress?.(entries.length);
      for (const entry of entries) {
        if (value && entry.valueAt !== REMOVED) store.valueOf(entry, file);
        if (!place) continue;
        const row = store.keyOf(entry, file);
        const home = place(entry);
        if (home !== partition)
          throw new DamagedSparkFile(file, `has the key ${show(row)}, which belongs in partition ${home}`);
      }
    });
    this.histories.set(name, history);
    return history;
  }

  /** Rows that no choice of columns explains are judged by the likeliest. */
  private async columnsOf({ conf }: LoggedBatch, operator: StatefulOperator): Promise<KeyColumns> {
    let columns = this.columns.get(operator.id);
    if (!columns) {
      const candidates = candidateColumns(operator, conf);
      const fitting = candidates.length > 1 ? await reproducing(operator, candidates, this.passes.bind(this)) : [];
      columns = fitting[0] ?? candidates[0];
      this.columns.set(operator.id, columns);
    }
    return columns;
  }
}

/** Which versions of one partition of one store can be loaded. */
class History {
  private readonly verdicts = new Map<string, boolean>();

  constructor(
    private readonly audit: Audit,
    private readonly folder: StoreFolder,
    private readonly checkRows: (page: EntryPage) => void,
  ) {}

  async isWhole(version: SparkVersion): Promise<boolean> {
    if (version.number === 0) return true;
    const name = `${version.number} ${version.id ?? ''}`;
    const verdict = this.verdicts.get(name) ?? (await this.check(version));
    this.verdicts.set(name, verdict);
    return verdict;
  }

  private async check(version: SparkVersion): Promise<boolean> {
    const { audit, folder } = this;
    const checkDelta = () =>
      audit.attempt(async () => {
        const { file, pages, parent } = await folder.readDelta(version);
        for (const entries of pages) this.checkRows({ file, entries });
        return parent;
      });
    if (!(await folder.hasSnapshot(version))) {
      const parent = await checkDelta();
      return parent !== undefined && this.isWhole(parent);
    }
    if (await folder.hasDelta(version)) await checkDelta();
    return audit.passes(async () => {
      for await (const page of folder.readSnapshot(version)) this.checkRows(page);
    });
  }
}
