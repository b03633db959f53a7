import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { ItemField } from '@statekeep/engine/for-tools';
import type { ColumnType } from '@statekeep/files';
import type { Shape } from '../formats/format';

/** What the rows of an input are to be. */
export interface Shapes {
  readonly keyShape?: Shape | undefined;
  readonly valueShape?: Shape | undefined;
  /** Present if they are items of variables. */
  readonly itemFields?: readonly ItemField[] | undefined;
  /** False if they may be timers. */
  readonly needsValue?: boolean;
}

/** The column that holds a whole key or value, or the columns of its fields. */
export type Side = string | readonly (readonly [field: string, column: string])[];

export interface InputColumns {
  readonly key: Side;
  readonly value: Side | undefined;
  /** By field, the columns of an entry's expiry and of an item's place. */
  readonly others: Readonly<Record<string, string | undefined>>;
  /** Of the columns whose type the store's schema gives. */
  readonly types: Readonly<Record<string, ColumnType>>;
}

const COLUMN_TYPES: Readonly<Record<string, ColumnType | undefined>> = {
  ...{ string: 'string', number: 'number', bigint: 'bigint', boolean: 'boolean', date: 'timestamp' },
  ...{ bytes: 'json', array: 'json', map: 'json', set: 'json', object: 'json' },
};

const FIELD_SHAPES: Readonly<Record<string, Shape | undefined>> = {
  ...{ touchedAt: 'date', expirySecs: 'number' },
  ...{ variable: 'string', index: 'number', matched: 'boolean', removed: 'boolean' },
};

/** Total Delay, total_delay and totalDelay are one name. */
export function fold(name: string): string {
  return name.toLowerCase().replace(/(?<=[^\s_-])[\s_-]+(?=[^\s_-])/g, '');
}

/** Finds the key and the value in a header: in `key` and `value`, in `key.a` and `value.b`, or in columns named as their fields. */
export function columnsOf(
  names: readonly string[],
  { keyShape, valueShape, itemFields, needsValue = true }: Shapes,
): InputColumns {
  const free = new Set(names);
  const types: [string, ColumnType][] = [];
  function take(wanted: string, shape: Shape | undefined): string | undefined {
    const name = free.has(wanted) ? wanted : [...free].find((other) => fold(other) === fold(wanted));
    if (name === undefined) return undefined;
    free.delete(name);
    const type = typeof shape === 'object' ? 'json' : COLUMN_TYPES[shape ?? 'any'];
    if (type !== undefined) types.push([name, type]);
    return name;
  }
  function side(label: string, shape: Shape | undefined, takesRest: boolean): Side {
    const prefixed = [...free].filter((name) => fold(name).startsWith(`${label}.`));
    const known = Object.entries(typeof shape === 'object' ? shape : {});
    // Beside other columns, one named value is a field.
    const alone = prefixed.length === 0 && (!takesRest || free.size === 1);
    const whole = alone && !isScalarField(known, label, takesRest) ? take(label, shape) : undefined;
    if (whole !== undefined) return whole;
    if (typeof shape === 'string' && !['any', 'null', 'object'].includes(shape)) throw missing(label, names);

    const prefix = prefixed.length > 0 ? `${label}.` : '';
    const fields = known.flatMap(([declared, fieldShape]) => {
      const field = declared.replace(/\?$/, '');
      const column = take(prefix + field, fieldShape);
      return column === undefined ? [] : [[field, column] as const];
    });
    for (const column of prefixed.length > 0 || !takesRest ? prefixed : [...free])
      if (free.delete(column)) fields.push([column.slice(prefix.length), column]);
    if (fields.length === 0) throw missing(label, names);
    return fields;
  }

  const key = side('key', keyShape, false);
  const isField = (name: string) => typeof valueShape === 'object' && (name in valueShape || `${name}?` in valueShape);
  const special = (name: string, shape: Shape) => (isField(name) ? undefined : take(name, shape));
  special('partition', 'string');
  const fields = ['touchedAt', 'expirySecs', ...(itemFields === undefined ? [] : new Set(['variable', ...itemFields]))];
  const others = Object.fromEntries(fields.map((field) => [field, special(field, FIELD_SHAPES[field] ?? 'any')]));
  const value = needsValue || free.size > 0 ? side('value', valueShape, true) : undefined;
  if (free.size > 0) throw invalidArgument(`the columns ${show([...free])} are in neither key nor value. Delete them`);
  return { key, value, others, types: Object.fromEntries(types) };
}

/** Spark calls the only field of a primitive `value`, and a key's field may be called `key`. */
function isScalarField(fields: readonly (readonly [string, Shape])[], label: string, mustBeOnly: boolean): boolean {
  return (!mustBeOnly || fields.length === 1) && fields.some(([name]) => name === label);
}

function missing(label: string, names: readonly string[]): Error {
  return invalidArgument(`the header ${show(names)} does not give the ${label}. Name its one column ${label}`);
}
