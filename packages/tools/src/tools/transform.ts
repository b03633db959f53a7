import { types } from 'node:util';
import { messageOf, type Codec } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import { ITEM_FIELDS } from '@statekeep/engine/for-tools';
import type { EditedStore, RewrittenPage, StoredRow, Transform } from '../formats/format';
import { heapSizeOf, pageBudget } from '../formats/pages';
import { isFields } from '../text/json';
import { importUserModule } from '../user-code/user-module';
import type { Row } from './read';

/** What it leaves out stays as it was. */
export type Transformed = Partial<Row> & { value: unknown };

/** Returns what an entry becomes, or `undefined` or `null` to drop it. */
export type TransformFunction = (
  entry: Row,
) => Transformed | null | undefined | Promise<Transformed | null | undefined>;

export interface TransformModule {
  default: TransformFunction;
  /** Recorded, and checked against each new value: an engine `Schema`, or for Spark its DDL. */
  valueSchema?: unknown;
  /** For Spark, the DDL of the new keys. */
  keySchema?: unknown;
  /** The codec that the store was written with. */
  sourceCodec?: Codec<never> | Codec<unknown>;
  /** The codec for the new values, or `null` for none. By default the store keeps its own. */
  valueCodec?: Codec<never> | Codec<unknown> | null;
}

const FIELDS = ['partition', 'key', 'value', 'touchedAt', 'expirySecs'];
const VARIABLE_FIELDS = [...FIELDS, 'variable', ...ITEM_FIELDS];

export async function loadTransform(
  given: TransformFunction | TransformModule | string,
): Promise<{ edit: Omit<Transform, keyof EditedStore>; droppedAll(): boolean }> {
  const module = typeof given === 'string' ? await importUserModule(given) : given;
  const exported: Partial<TransformModule> = typeof module === 'function' ? { default: module } : module;
  const { default: call, keySchema, valueSchema, sourceCodec, valueCodec } = exported;
  if (typeof call !== 'function')
    throw invalidArgument('A transform must export a function as its default, as in export default (entry) => entry.');

  let [sawAny, keptAny] = [false, false];
  async function* apply(given: readonly StoredRow[], partition: number): AsyncGenerator<RewrittenPage> {
    sawAny ||= given.length > 0;
    let page = newPage();
    for (const row of given) {
      let kept: StoredRow | undefined;
      try {
        // The original key is still needed, so the function must not be able to change it in place.
        const key = typeof row.key === 'object' ? structuredClone(row.key) : row.key;
        const result = (call as TransformFunction)({ partition, ...row, key } as Row);
        kept = merge(row, types.isPromise(result) ? await result : result);
      } catch (cause) {
        throw invalidArgument(`The transform failed for the key ${show(row.key)}: ${messageOf(cause)}`, cause);
      }
      // A function that adds to its argument would otherwise leave every result in the array that it came from.
      row.value = undefined;
      if (kept === undefined) continue;
      keptAny = true;
      page.rows.push(kept);
      page.formerKeys.push(row.key);
      page.budget.spend(heapSizeOf(kept));
      if (!page.budget.spent) continue;
      yield page;
      page = newPage();
    }
    yield page;
  }
  return { edit: { apply, keySchema, valueSchema, sourceCodec, valueCodec }, droppedAll: () => sawAny && !keptAny };
}

function newPage() {
  return { rows: [] as StoredRow[], formerKeys: [] as unknown[], budget: pageBudget() };
}

function merge(row: StoredRow, result: unknown): StoredRow | undefined {
  if (result === undefined || result === null) return undefined;
  const fields = row.variable === undefined ? FIELDS : VARIABLE_FIELDS;
  // A bare value that happens to have a field named value must not pass for an entry.
  if (!isFields(result) || result['value'] === undefined || Object.keys(result).some((name) => !fields.includes(name)))
    throw new Error(`it returned ${show(result)}. Return { key, value }, or undefined to drop the entry.`);
  const { key = row.key, value, touchedAt = row.touchedAt, expirySecs = row.expirySecs } = result as Transformed;
  if (row.variable === undefined) return { key, value, touchedAt, expirySecs };
  // A row that goes to another variable takes nothing along but its key.
  const { variable = row.variable } = result as Transformed;
  const given = Object.entries(result).filter(([name, field]) => field !== undefined && name !== 'partition');
  return { ...(variable === row.variable ? row : { key }), ...Object.fromEntries(given), value };
}
