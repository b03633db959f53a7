import { randomUUID } from 'node:crypto';
import { invalidArgument } from '@statekeep/core/for-packages';
import type { ProviderName } from '../api/public';
import type { Rewrite, SparkCopy } from '../api/tools';
import { DamagedSparkFile } from '../bytes/errors';
import { formatVersionedText, type VersionedText } from '../bytes/json';
import type { SparkFiles } from '../bytes/spark-files';
import { readOffsets, readQueryId, type StateIds } from '../log/batch-log';
import { PARTITIONS, PROVIDER, type Conf } from '../log/conf';
import { copySourceLogs } from '../log/source-logs';
import { withTimeoutAs } from '../operators/kinds';
import type { LoggedBatch } from '../operators/logged-batch';
import { formatMetadata, metadataPath } from '../operators/metadata-file';
import { partitioner } from '../operators/placement';
import { providerFor, providerOfClass } from '../operators/providers';
import { formatSchemaFile, schemaPath } from '../operators/schema-file';
import type { EntryPages } from '../state/entry';
import { StoreFolder, storePath } from '../state/store-folder';
import { converted, copied, moved, replaced, type StoreContents } from './contents';
import { planRewrite, type OperatorPlan, type StorePlan } from './plan';
import { EntryShuffle, shuffleInMemory } from './shuffle';

const TOP_NAMES = ['metadata', 'offsets', 'commits', 'sources', 'state'];

/** Each partition of each store becomes one snapshot, so the target needs nothing of its source. */
export async function writeCheckpoint(batch: LoggedBatch, target: SparkFiles, changes: Rewrite): Promise<SparkCopy> {
  if ((await target.list('')).some((name) => TOP_NAMES.includes(name)))
    throw invalidArgument(`${target.locate('')} already holds a checkpoint. Write the checkpoint to a new folder.`);
  // Spark cannot start with a damaged query id, though it makes a new one where there is none.
  if (await batch.files.find('metadata')) await readQueryId(batch.files);
  const { conf, operators } = await planRewrite(batch, changes);
  const writer = new CheckpointWriter(batch, target, conf, changes);
  for (const plan of operators) await writer.writeOperator(plan);
  await writer.writeLogs();
  return writer.written;
}

class CheckpointWriter {
  readonly written: SparkCopy;
  /** Only the RocksDB provider has checkpoint format 2. */
  private readonly stateIds: Record<number, string[][]> | undefined;

  constructor(
    private readonly batch: LoggedBatch,
    private readonly target: SparkFiles,
    private readonly conf: Conf,
    private readonly changes: Rewrite,
  ) {
    const provider: ProviderName = providerOfClass(conf[PROVIDER]) ?? batch.provider;
    this.written = { provider, rows: 0, conf, partitionColumns: {} };
    this.stateIds = batch.commit.stateIds && provider === 'rocksdb' ? {} : undefined;
  }

  async writeOperator(plan: OperatorPlan): Promise<void> {
    const { id, metadata } = plan.operator;
    if (plan.choice?.subset) this.written.partitionColumns[id] = plan.choice.subset;
    if (this.stateIds)
      this.stateIds[id] = Array.from({ length: plan.partitions }, () => plan.stores.map(() => randomUUID()));
    for (const store of plan.stores) {
      await this.writeStore(plan, store);
      await this.writeSchema(plan, store);
    }
    if (metadata) await this.target.write(metadataPath(id), formatMetadata(metadata, Number(this.conf[PARTITIONS])));
  }

  /** The offsets come last, since Spark resumes from nothing without them. */
  async writeLogs(): Promise<void> {
    const { files, batchId, offsets } = this.batch;
    await copySourceLogs(files, this.target, offsets);
    await this.copyIfPresent('metadata');
    const commit = this.withWatermark(withStateIds(this.batch, this.stateIds), 'nextBatchWatermarkMs');
    await this.target.write(`commits/${batchId}`, formatVersionedText(commit));
    await this.writeOffsets(batchId, offsets);
    if (batchId === 0) return;
    // Spark insists on the offsets of the batch before, but has no use for them once this one has committed.
    const earlier = await readOffsets(files, batchId - 1).catch((error: unknown) => {
      if (error instanceof DamagedSparkFile) return offsets;
      throw error;
    });
    await this.writeOffsets(batchId - 1, earlier);
  }

  private async writeStore({ operator, partitions }: OperatorPlan, plan: StorePlan): Promise<void> {
    const { store, schemas } = plan;
    const provider = providerFor(this.written.provider, this.conf, operator.name, schemas?.key ?? store.about.key);
    await using shuffle = plan.columns && new EntryShuffle(await (this.changes.openShuffle ?? shuffleInMemory)());
    const contents = await this.contentsOf(plan, partitions, shuffle);
    for (let partition = 0; partition < partitions; partition++) {
      const folder = new StoreFolder(this.target, storePath(operator.id, partition, store.name), provider);
      const id = this.stateIds?.[operator.id]?.[partition]?.[store.about.index];
      await folder.writeSnapshot({ number: this.batch.batchId + 1, id }, this.counted(contents(partition)));
    }
  }

  private async contentsOf(
    plan: StorePlan,
    partitions: number,
    shuffle: EntryShuffle | undefined,
  ): Promise<StoreContents> {
    const { store, schemas, replacement, conversion, columns } = plan;
    if (this.changes.excludeState && !replacement) return () => [];
    const present = conversion ? converted(store, conversion) : copied(store);
    if (!columns || !shuffle) return present;
    const place = partitioner(schemas?.key ?? store.schema('key'), columns, partitions);
    const repartitioning = { shuffle, place, onPage: (rows: number) => this.changes.onProgress?.('placing', rows) };
    return replacement && schemas
      ? replaced(replacement, schemas, repartitioning)
      : moved(present, store.about.partitions, repartitioning);
  }

  private async *counted(pages: EntryPages): EntryPages {
    for await (const page of pages) {
      this.written.rows += page.length;
      this.changes.onProgress?.('writing', page.length);
      yield page;
    }
  }

  private async writeSchema({ operator }: OperatorPlan, { store, schemas, newSchemas }: StorePlan): Promise<void> {
    const path = schemaPath(operator.id, store.name);
    if (!schemas || !newSchemas) return this.copyIfPresent(path);
    const value = withTimeoutAs('integer', schemas.value, operator.name, this.conf);
    await this.target.write(path, formatSchemaFile({ ...schemas, value }));
  }

  private writeOffsets(batchId: number, offsets: VersionedText): Promise<void> {
    const text = this.withWatermark({ ...offsets, json: { ...offsets.json, conf: this.conf } }, 'batchWatermarkMs');
    return this.target.write(`offsets/${batchId}`, formatVersionedText(text));
  }

  /** Spark goes on from the higher of the watermarks in a batch's offsets and in its commit. */
  private withWatermark(text: VersionedText, field: string): VersionedText {
    const { watermarkMs } = this.changes;
    return watermarkMs === undefined || !(field in text.json)
      ? text
      : { ...text, json: { ...text.json, [field]: watermarkMs } };
  }

  private async copyIfPresent(path: string): Promise<void> {
    const bytes = await this.batch.files.find(path);
    if (bytes) await this.target.write(path, bytes);
  }
}

function withStateIds({ commit }: LoggedBatch, stateUniqueIds: StateIds | undefined): VersionedText {
  if (!commit.stateIds) return commit;
  return { ...commit, version: stateUniqueIds ? commit.version : 1, json: { ...commit.json, stateUniqueIds } };
}
