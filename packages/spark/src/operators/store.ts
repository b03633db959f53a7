import { invalidArgument } from '@statekeep/core/for-packages';
import type { StateChange, StateRow } from '../api/public';
import type { ToolStore } from '../api/tools';
import { DamagedSparkFile } from '../bytes/errors';
import type { SparkFiles } from '../bytes/spark-files';
import type { StateIds } from '../log/batch-log';
import { formatDdl, propertyTypes } from '../rows/ddl';
import { compileReader, Misfit, type RowReader } from '../rows/row-reader';
import type { Row, StructType } from '../rows/schema';
import { REMOVED, type EntryPage, type RawEntry } from '../state/entry';
import type { Provider } from '../state/provider';
import { StoreFolder, storePath, type SparkVersion } from '../state/store-folder';

export interface SparkStoreDescription {
  readonly operatorId: number;
  readonly name: string;
  /** Its place among the operator's stores. */
  readonly index: number;
  readonly partitions: number;
  readonly key: StructType | undefined;
  readonly value: StructType | undefined;
  /** Whether the user gave a schema. Bytes that do not fit are then no sign of damage. */
  readonly given: boolean;
  /** Throws for state that this package does not support. */
  readonly provider: () => Provider;
}

export interface StoreContext {
  readonly files: SparkFiles;
  readonly batchId: number;
  /** The ids of a batch's state, or `undefined` if the checkpoint does not have that batch. */
  stateIdsOf(batchId: number): Promise<{ stateIds: StateIds | undefined } | undefined>;
}

type Part = 'key' | 'value';

/** One store of one operator, as it was after one batch. */
export class Store implements ToolStore {
  private readonly readers: Partial<Record<Part, RowReader>> = {};

  constructor(
    private readonly context: StoreContext,
    readonly about: SparkStoreDescription,
  ) {}

  get name(): string {
    return this.about.name;
  }

  get keySchema(): string | undefined {
    return this.about.key && formatDdl(this.about.key);
  }

  get valueSchema(): string | undefined {
    return this.about.value && formatDdl(this.about.value);
  }

  get keyTypes(): Record<string, string> | undefined {
    return this.about.key && propertyTypes(this.about.key);
  }

  get valueTypes(): Record<string, string> | undefined {
    return this.about.value && propertyTypes(this.about.value);
  }

  /** For messages. */
  get title(): string {
    return `operator ${this.about.operatorId}${this.name === 'default' ? '' : `, store ${this.name}`}`;
  }

  async *rows(partition: number): AsyncGenerator<StateRow[]> {
    for await (const { file, entries } of this.pages(partition))
      yield entries.map((entry) => ({ key: this.keyOf(entry, file), value: this.valueOf(entry, file) }));
  }

  async *changes(partition: number): AsyncGenerator<StateChange[]> {
    const before = () => this.versionAfter(this.context.batchId - 1, partition);
    for await (const { file, entries } of this.folder(partition).changes(await this.version(partition), before)) {
      yield entries.map((entry) => ({
        key: this.keyOf(entry, file),
        value: entry.valueAt === REMOVED ? undefined : this.valueOf(entry, file),
      }));
    }
  }

  async measure(partition: number): Promise<{ keys: number; bytes: number }> {
    const size = { keys: 0, bytes: 0 };
    for await (const { entries } of this.pages(partition)) {
      size.keys += entries.length;
      for (const { keyAt, keyEnd, valueAt, valueEnd } of entries) size.bytes += keyEnd - keyAt + valueEnd - valueAt;
    }
    return size;
  }

  async *pages(partition: number): AsyncGenerator<EntryPage> {
    yield* this.folder(partition).read(await this.version(partition));
  }

  folder(partition: number): StoreFolder {
    const { operatorId, name, partitions, provider } = this.about;
    if (!Number.isInteger(partition) || partition < 0 || partition >= partitions)
      throw invalidArgument(
        `There is no partition ${partition} in ${this.title}. Use one from 0 to ${partitions - 1}.`,
      );
    return new StoreFolder(this.context.files, storePath(operatorId, partition, name), provider());
  }

  async version(partition: number): Promise<SparkVersion> {
    return (await this.versionAfter(this.context.batchId, partition)) as SparkVersion;
  }

  schema(part: Part): StructType {
    const schema = this.about[part];
    if (schema) return schema;
    throw invalidArgument(
      `The checkpoint records no schema for ${this.title}. Give it as Spark DDL with --key-schema and --value-schema, such as --key-schema "id INT" --value-schema "count BIGINT".`,
    );
  }

  keyOf({ bytes, keyAt, keyEnd }: RawEntry, file: string): Row {
    return this.decode('key', bytes, keyAt, keyEnd, file);
  }

  valueOf({ bytes, valueAt, valueEnd }: RawEntry, file: string): Row {
    return this.decode('value', bytes, valueAt, valueEnd, file);
  }

  private decode(part: Part, bytes: Buffer, start: number, end: number, file: string): Row {
    try {
      return (this.readers[part] ??= compileReader(this.schema(part)))(bytes, start, end);
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      if (!this.about.given)
        throw new DamagedSparkFile(file, `has a ${part} that does not fit its schema: ${error.message}`);
      throw invalidArgument(
        `The ${part} schema "${formatDdl(this.schema(part))}" does not fit ${file}: ${error.message}. Correct --${part}-schema; it must list every field, in order.`,
      );
    }
  }

  private async versionAfter(batchId: number, partition: number): Promise<SparkVersion | undefined> {
    if (batchId < 0) return { number: 0, id: undefined };
    const commit = await this.context.stateIdsOf(batchId);
    if (!commit) return undefined;
    const id = commit.stateIds?.[this.about.operatorId]?.[partition]?.[this.about.index];
    if (commit.stateIds && id === undefined)
      throw new DamagedSparkFile(this.context.files.locate(`commits/${batchId}`), `has no state id for ${this.title}`);
    return { number: batchId + 1, id };
  }
}
