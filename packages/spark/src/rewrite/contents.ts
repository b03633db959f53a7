import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { SparkReplacement } from '../api/tools';
import { ByteSink } from '../bytes/byte-sink';
import type { Schemas } from '../operators/schema-file';
import type { Store } from '../operators/store';
import { compileReader } from '../rows/row-reader';
import { compileWriter } from '../rows/row-writer';
import { BadValue } from '../rows/scalars';
import { buildEntry, type EntryPages, type RawEntry } from '../state/entry';
import { KeyIndex } from '../state/key-index';
import type { EntryShuffle } from './shuffle';
import type { Conversion } from './state-format';

/** What a store of the new checkpoint holds, by partition. */
export type StoreContents = (partition: number) => EntryPages;

/** Where rows go that are placed anew. */
export interface Repartitioning {
  readonly shuffle: EntryShuffle;
  readonly place: (entry: RawEntry) => number;
  readonly onPage: (rows: number) => void;
}

export function copied(store: Store): StoreContents {
  const { key, value, given } = store.about;
  return async function* (partition) {
    for await (const { file, entries } of store.pages(partition)) {
      // A copy needs no schema, but a wrong one should not pass unremarked. A join has a value schema for each side.
      if (given && key) for (const entry of entries) store.keyOf(entry, file);
      if (given && value && store.name === 'default') for (const entry of entries) store.valueOf(entry, file);
      yield entries;
    }
  };
}

export function converted(store: Store, conversion: Conversion): StoreContents {
  const writeValue = compileWriter(conversion.value);
  return async function* (partition) {
    for await (const { file, entries } of store.pages(partition)) {
      const sink = new ByteSink();
      yield entries.map((entry) => {
        const value = conversion.convert(store.keyOf(entry, file), store.valueOf(entry, file));
        const writeKey = () => sink.append(entry.bytes, entry.keyAt, entry.keyEnd);
        return buildEntry(sink, writeKey, () => writeValue(sink, value));
      });
    }
  };
}

export async function moved(
  from: StoreContents,
  partitions: number,
  { shuffle, place, onPage }: Repartitioning,
): Promise<StoreContents> {
  for (let partition = 0; partition < partitions; partition++) {
    for await (const page of from(partition)) {
      for (const entry of page) shuffle.add(place(entry), entry);
      onPage(page.length);
      await shuffle.drain();
    }
  }
  return (partition) => shuffle.read(partition);
}

export async function replaced(
  replacement: SparkReplacement,
  schemas: Schemas,
  repartitioning: Repartitioning,
): Promise<StoreContents> {
  const { shuffle, place, onPage } = repartitioning;
  const refuse = (key: unknown, line: number, problem: string) =>
    (Number.isNaN(line) ? undefined : replacement.refuse?.(line, problem)) ??
    invalidArgument(`The row with the key ${show(key)} cannot be written: ${problem}. Correct the row or the schema.`);

  const writers = { key: compileWriter(schemas.key), value: compileWriter(schemas.value) };
  const sink = new ByteSink();
  for await (const page of replacement.rows) {
    for (const row of page) {
      const write = (part: keyof Schemas) => () => {
        try {
          writers[part](sink, row[part]);
        } catch (error) {
          if (!(error instanceof BadValue)) throw error;
          throw refuse(row.key, row.line ?? NaN, `${part}${error.path} ${error.message}`);
        }
      };
      const entry = buildEntry(sink, write('key'), write('value'));
      shuffle.add(place(entry), entry, row.line);
      sink.clear();
    }
    onPage(page.length);
    await shuffle.drain();
  }

  return async function* (partition) {
    const keys = new KeyIndex();
    const lines: number[] = [];
    for await (const page of shuffle.read(partition)) {
      for (const entry of page) {
        lines.push(shuffle.lineOf(entry));
        if (keys.add(entry)) continue;
        const first = lines[keys.numberOf(entry)] as number;
        const problem = Number.isNaN(first) ? 'another row has the same key' : `its key is also on line ${first}`;
        throw refuse(
          compileReader(schemas.key)(entry.bytes, entry.keyAt, entry.keyEnd),
          shuffle.lineOf(entry),
          problem,
        );
      }
      yield page;
    }
  };
}
