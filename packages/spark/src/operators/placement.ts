import { invalidArgument } from '@statekeep/core/for-packages';
import { isOn, STRICT_DISTRIBUTION, type Conf } from '../log/conf';
import { compileHasher, partitionOf } from '../rows/row-hasher';
import { propertyNames, type StructType } from '../rows/schema';
import type { RawEntry } from '../state/entry';
import { Kind } from './kinds';
import type { StatefulOperator } from './operator';

/** Indexes into the key, in the order in which they are hashed. A join's four keys all start with the same columns. */
export type KeyColumns = readonly number[];

/** A wide key has too many orders of its columns to try them all, so the search takes the shortest. */
const MAX_CANDIDATES = 2000;

export function partitioner(key: StructType, columns: KeyColumns, partitions: number): (entry: RawEntry) => number {
  const hash = compileHasher(key, columns);
  return ({ bytes, keyAt }) => partitionOf(hash(bytes, keyAt), partitions);
}

/** What Spark hashes, unless a query that began before 3.3 repartitions by fewer columns. */
export function groupingColumns(kind: string, storeName: string, key: StructType): KeyColumns {
  const all = [...key.fields.keys()];
  return kind === Kind.Sessions || storeName.endsWith('keyWithIndexToValue') ? all.slice(0, -1) : all;
}

export function columnNames(key: StructType, columns: KeyColumns): string[] {
  const names = propertyNames(key.fields);
  return columns.map((index) => names[index] as string);
}

export function columnsNamed(key: StructType, names: readonly string[]): KeyColumns {
  const all = propertyNames(key.fields);
  return names.map((name) => {
    if (all.includes(name)) return all.indexOf(name);
    throw invalidArgument(`The key has no partition column ${JSON.stringify(name)}. It has ${all.join(', ')}.`);
  });
}

/** The columns that Spark may have placed the operator's rows by, the likeliest first. */
export function candidateColumns(operator: StatefulOperator, conf: Conf): [KeyColumns, ...KeyColumns[]] {
  const [store] = operator.stores;
  const key = store.schema('key');
  const grouping = groupingColumns(operator.name, store.name, key);
  const fixed = isOn(conf, STRICT_DISTRIBUTION) || operator.name === Kind.Join;
  if (operator.partitionColumns) {
    const given = columnsNamed(key, operator.partitionColumns);
    if (!fixed || given.join() === grouping.join()) return [given];
    throw invalidArgument(
      `Spark partitions operator ${operator.id} by ${columnNames(key, grouping).join(', ')} and by nothing else. Leave out --partition-columns.`,
    );
  }
  const candidates: [KeyColumns, ...KeyColumns[]] = [grouping];
  for (let lists: KeyColumns[] = [[]]; !fixed && lists.length > 0 && candidates.length < MAX_CANDIDATES;) {
    lists = lists.flatMap((list) => grouping.filter((at) => !list.includes(at)).map((at) => [...list, at]));
    candidates.push(...lists.slice(0, MAX_CANDIDATES).filter((list) => list.join() !== grouping.join()));
  }
  return candidates;
}

/** Those of the candidates that put every row of the operator where it now is. `guard` may pass over damage. */
export async function reproducing(
  operator: StatefulOperator,
  candidates: readonly KeyColumns[],
  guard = (readPartition: () => Promise<void>): Promise<unknown> => readPartition(),
): Promise<readonly KeyColumns[]> {
  const { stores, partitions } = operator;
  if (partitions === 1 || !operator.hasState) return candidates;
  for (const store of stores) {
    const key = store.schema('key');
    let left = candidates.map((columns) => ({ columns, place: partitioner(key, columns, partitions) }));
    for (let partition = 0; partition < partitions && left.length > 0; partition++) {
      await guard(async () => {
        for await (const { file, entries } of store.pages(partition)) {
          for (const entry of entries) store.keyOf(entry, file);
          left = left.filter(({ place }) => entries.every((entry) => place(entry) === partition));
        }
      });
    }
    candidates = left.map(({ columns }) => columns);
  }
  return candidates;
}
