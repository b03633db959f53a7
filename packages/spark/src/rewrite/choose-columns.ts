import { invalidArgument } from '@statekeep/core/for-packages';
import type { Conf } from '../log/conf';
import type { StatefulOperator } from '../operators/operator';
import { candidateColumns, columnNames, groupingColumns, reproducing, type KeyColumns } from '../operators/placement';

export interface ColumnChoice {
  /** Absent where the rows are placed by the whole grouping key. */
  readonly subset: readonly string[] | undefined;
  /** False where the rows are too few, or have too few partitions, to rule out a subset. */
  readonly certain: boolean;
}

/** Spark looks for a key only where its hash says, so columns that do not explain the present placement lose state. */
export async function chooseColumns(operator: StatefulOperator, conf: Conf, keepsRows: boolean): Promise<ColumnChoice> {
  const [store] = operator.stores;
  const key = store.schema('key');
  const grouping = groupingColumns(operator.name, store.name, key);
  const list = (columns: KeyColumns) => `(${columnNames(key, columns).join(', ')})`;

  const fitting = await fittingColumns(operator, conf, keepsRows);
  const [best] = fitting;
  if (best.join() === grouping.join()) return { subset: undefined, certain: fitting.length === 1 };
  if (fitting.length === 1) return { subset: columnNames(key, best), certain: true };
  throw unclearColumns(operator, ` ${fitting.slice(0, 4).map(list).join(' and ')} fit them equally well.`);
}

/** This is also the only test of a key's types: an INT can fit the bytes of a BIGINT, and hashes otherwise. */
export async function fittingColumns(
  operator: StatefulOperator,
  conf: Conf,
  keepsRows: boolean,
): Promise<[KeyColumns, ...KeyColumns[]]> {
  const candidates = candidateColumns(operator, conf);
  const [best, ...rest] = keepsRows || candidates.length > 1 ? await reproducing(operator, candidates) : candidates;
  if (best) return [best, ...rest];
  const names = columnNames(operator.stores[0].schema('key'), candidates[0]).join(', ');
  const others = candidates.length > 1 ? ', nor does any other choice of its columns' : '';
  throw invalidArgument(
    `Hashing (${names}) does not put the rows of operator ${operator.id} in the partitions where they are${others}. Check --key-schema and --partition-columns, and run statekeep verify.`,
  );
}

export function unclearColumns({ id }: StatefulOperator, detail = ''): Error {
  return invalidArgument(
    `Operator ${id} has too few rows to show which columns they are partitioned by.${detail} Give the columns that the query repartitions by with --partition-columns.`,
  );
}
