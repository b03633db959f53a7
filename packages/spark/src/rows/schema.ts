/** A type as Spark writes it in JSON. It is kept in that form, so that writing it back loses nothing. */
export type DataType =
  | string
  | StructType
  | { readonly type: 'array'; readonly elementType: DataType; readonly containsNull: boolean }
  | {
      readonly type: 'map';
      readonly keyType: DataType;
      readonly valueType: DataType;
      readonly valueContainsNull: boolean;
    }
  | { readonly type: 'udt'; readonly sqlType: DataType };

export interface StructType {
  readonly type: 'struct';
  readonly fields: readonly StructField[];
}

export interface StructField {
  readonly name: string;
  readonly type: DataType;
  readonly nullable: boolean;
  readonly metadata: object;
}

/** A row by field name. Every value is plain JSON; docs/spark.md has the form of each type. */
export type Row = Record<string, unknown>;

export function struct(fields: readonly StructField[]): StructType {
  return { type: 'struct', fields };
}

export function field(name: string, type: DataType, nullable = true): StructField {
  return { name, type, nullable, metadata: {} };
}

/** The names of a row's properties. Aggregation buffers often share a name, so a repeat is numbered: sum, sum_2. */
export function propertyNames(fields: readonly { name: string }[]): string[] {
  const declared = new Set(fields.map(({ name }) => name));
  const taken = new Set<string>();
  return fields.map(({ name }) => {
    let unique = name;
    for (let n = 2; taken.has(unique) || (unique !== name && declared.has(unique)); n++) unique = `${name}_${n}`;
    taken.add(unique);
    return unique;
  });
}
