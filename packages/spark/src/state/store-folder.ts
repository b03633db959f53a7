import { StateStoreError } from '@statekeep/core';
import { DamagedSparkFile, parsing, parsingEach } from '../bytes/errors';
import type { SparkFiles } from '../bytes/spark-files';
import { decompress } from '../compression/codecs';
import { inPages, REMOVED, type EntryPage, type EntryPages, type RawEntry } from './entry';
import { ABSENT, KeyIndex } from './key-index';
import type { Provider } from './provider';

/** Batch N writes version N + 1. Version 0 is empty and has no file. */
export interface SparkVersion {
  readonly number: number;
  /** In checkpoint format 2, which of the attempts at this number. */
  readonly id: string | undefined;
}

export function storePath(operatorId: number, partition: number, storeName: string): string {
  return `state/${operatorId}/${partition}${storeName === 'default' ? '' : `/${storeName}`}`;
}

/** The versions of one partition of one store. */
export class StoreFolder {
  private names: Promise<ReadonlySet<string>> | undefined;

  constructor(
    private readonly files: SparkFiles,
    private readonly folder: string,
    private readonly provider: Provider,
  ) {}

  /** Goes from the newest file back, so it holds one file and the keys that deltas have settled, never the state. */
  async *read(version: SparkVersion): AsyncGenerator<EntryPage> {
    const settled = new KeyIndex();
    while (version.number > 0) {
      if (await this.hasSnapshot(version)) {
        for await (const { file, entries } of this.readSnapshot(version))
          yield { file, entries: settled.size === 0 ? entries : entries.filter((e) => settled.numberOf(e) === ABSENT) };
        return;
      }
      const { file, pages, parent } = await this.readDelta(version);
      for (const page of pages) yield { file, entries: page.filter((e) => settled.add(e) && e.valueAt !== REMOVED) };
      version = parent;
    }
  }

  /** The net puts and removals that made a version. `before` is asked only where there is no delta. */
  async *changes(version: SparkVersion, before: () => Promise<SparkVersion | undefined>): AsyncGenerator<EntryPage> {
    if ((await this.hasDelta(version)) || !(await this.hasSnapshot(version))) {
      const { file, pages } = await this.readDelta(version);
      const settled = new KeyIndex();
      for (const page of pages) yield { file, entries: page.filter((entry) => settled.add(entry)) };
      return;
    }
    const parent = await before();
    if (!parent) {
      throw new StateStoreError(
        'VERSION_NOT_FOUND',
        `${this.files.locate(this.folder)} has the state after batch ${version.number - 1}, but not what that batch changed. Ask for later batches.`,
      );
    }
    yield* difference(this.read(parent), this.read(version));
  }

  hasSnapshot(version: SparkVersion): Promise<boolean> {
    return this.has(fileName(version, this.provider.snapshotExtension));
  }

  hasDelta(version: SparkVersion): Promise<boolean> {
    return this.has(fileName(version, this.provider.deltaExtension));
  }

  readSnapshot(version: SparkVersion): AsyncIterable<EntryPage> {
    return this.provider.readSnapshot(this.files, this.pathOf(version, this.provider.snapshotExtension));
  }

  async readDelta(version: SparkVersion): Promise<{ file: string; pages: Iterable<RawEntry[]>; parent: SparkVersion }> {
    const path = this.pathOf(version, this.provider.deltaExtension);
    const file = this.files.locate(path);
    if (!(await this.hasDelta(version)))
      throw new DamagedSparkFile(file, `is missing, and so is ${fileName(version, this.provider.snapshotExtension)}`);
    const bytes = await this.files.readChecked(path);
    const { pages, lineage } = parsing(file, () => this.provider.readDelta(Buffer.concat([...decompress(bytes)])));
    const number = version.number - 1;
    return { file, pages: parsingEach(file, pages), parent: { number, id: lineage?.get(number) } };
  }

  writeSnapshot(version: SparkVersion, pages: EntryPages): Promise<void> {
    return this.provider.writeSnapshot(this.files, this.pathOf(version, this.provider.snapshotExtension), pages);
  }

  private async has(name: string): Promise<boolean> {
    this.names ??= this.files.list(this.folder).then((names) => new Set(names));
    return (await this.names).has(name);
  }

  private pathOf(version: SparkVersion, extension: string): string {
    return `${this.folder}/${fileName(version, extension)}`;
  }
}

function fileName({ number, id }: SparkVersion, extension: string): string {
  return `${number}${id === undefined ? '' : `_${id}`}.${extension}`;
}

async function* difference(
  before: AsyncIterable<EntryPage>,
  after: AsyncIterable<EntryPage>,
): AsyncGenerator<EntryPage> {
  const keys = new KeyIndex();
  const unmatched: (RawEntry | undefined)[] = [];
  let lastFile = '';
  for await (const { file, entries } of before) {
    for (const entry of entries) if (keys.add(entry)) unmatched.push(entry);
    lastFile = file;
  }
  const isChanged = (entry: RawEntry) => {
    const number = keys.numberOf(entry);
    const old = number === ABSENT ? undefined : unmatched[number];
    if (!old) return true;
    unmatched[number] = undefined;
    return entry.bytes.compare(old.bytes, old.valueAt, old.valueEnd, entry.valueAt, entry.valueEnd) !== 0;
  };
  for await (const { file, entries } of after) yield { file, entries: entries.filter(isChanged) };
  for (const page of inPages(unmatched.filter((entry) => entry !== undefined)))
    yield { file: lastFile, entries: page.map((entry) => ({ ...entry, valueAt: REMOVED })) };
}
