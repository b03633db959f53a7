import { Malformed, Unsupported } from '../bytes/errors';
import { isList, isObject, isText, member } from '../bytes/json';
import { propertyNames } from './schema';

// An UnsafeRow is a null bitmap, a slot of 8 bytes for each field, and then the variable values, each padded to 8.
// The slot of a variable value holds its u32 size and its u32 offset from the row's start. All is little-endian.
// An array is an i64 count and then the same, except that its slots are only as wide as its elements.

type Simple =
  | 'void'
  | 'boolean'
  | 'integer'
  | 'date'
  | 'long'
  | 'timestamp'
  | 'float'
  | 'double'
  | 'string'
  | 'binary'
  | 'interval'
  | 'variant';

/** How a type is stored. `width` is how much of its slot a value fills, or `VARIABLE`. */
export type TypeLayout = { readonly width: number } & (
  | { readonly kind: Simple }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number }
  | { readonly kind: 'array'; readonly element: TypeLayout }
  | { readonly kind: 'map'; readonly key: TypeLayout; readonly value: TypeLayout }
  | { readonly kind: 'struct'; readonly columns: readonly Column[] }
);

export interface Column {
  readonly name: string;
  readonly layout: TypeLayout;
  readonly nullable: boolean;
}

export const VARIABLE = 0;
export const RESERVED_BYTES = 16;
const MAX_PRECISION = 38;

const SIMPLE: readonly (readonly [RegExp, Simple, number])[] = [
  [/^(void|null)$/, 'void', 8],
  [/^boolean$/, 'boolean', 1],
  [/^byte$/, 'integer', 1],
  [/^short$/, 'integer', 2],
  [/^(integer|interval (year|month|year to month))$/, 'integer', 4],
  [/^date$/, 'date', 4],
  [/^(long|time\([0-6]\)|interval (day|hour|minute|second)( to (hour|minute|second))?)$/, 'long', 8],
  [/^timestamp(_ntz)?$/, 'timestamp', 8],
  [/^float$/, 'float', 4],
  [/^double$/, 'double', 8],
  [/^(string|(var)?char\(\d+\))$/, 'string', VARIABLE],
  [/^binary$/, 'binary', VARIABLE],
  [/^interval$/, 'interval', VARIABLE],
  [/^variant$/, 'variant', VARIABLE],
];

/** Also checks the type, which may have come from a file. */
export function layoutOf(type: unknown): TypeLayout {
  if (isText(type)) return namedLayout(type);
  if (!isObject(type)) throw new Malformed('has a field with no type');
  const kind = member(type, 'type', isText);
  switch (kind) {
    case 'struct':
      return { kind, width: VARIABLE, columns: columnsOf(type) };
    case 'array':
      return { kind, width: VARIABLE, element: layoutOf(type['elementType']) };
    case 'map':
      return { kind, width: VARIABLE, key: layoutOf(type['keyType']), value: layoutOf(type['valueType']) };
    case 'udt':
      return layoutOf(type['sqlType']);
    default:
      throw new Unsupported(`the type ${JSON.stringify(kind)}`);
  }
}

export function columnsOf(schema: unknown): Column[] {
  const columns = member(schema, 'fields', isList).map((field) => {
    const name = member(field, 'name', isText);
    const { type, nullable } = field as { type?: unknown; nullable?: unknown };
    return { name, layout: layoutOf(type), nullable: nullable !== false };
  });
  const names = propertyNames(columns);
  return columns.map((column, index) => ({ ...column, name: names[index] as string }));
}

function namedLayout(name: string): TypeLayout {
  for (const [pattern, kind, width] of SIMPLE) if (pattern.test(name)) return { kind, width };
  const [precision = 0, scale = 0] = /^decimal\((\d+),\s*(\d+)\)$/.exec(name)?.slice(1).map(Number) ?? [];
  if (precision < 1 || precision > MAX_PRECISION || scale > precision)
    throw new Unsupported(`the type ${JSON.stringify(name)}`);
  return { kind: 'decimal', width: precision <= 18 ? 8 : VARIABLE, precision, scale };
}

/** In a row these keep `RESERVED_BYTES` even when null, so that Spark can update them in place. */
export function reservesSpace({ kind, width }: TypeLayout): boolean {
  return kind === 'interval' || (kind === 'decimal' && width === VARIABLE);
}

export function slotWidth({ width }: TypeLayout): number {
  return width === VARIABLE ? 8 : width;
}

export function bitmapBytes(count: number): number {
  return Math.ceil(count / 64) * 8;
}

export function padded(size: number): number {
  return Math.ceil(size / 8) * 8;
}

export function isNullAt(bytes: Buffer, bitmap: number, index: number): boolean {
  return (((bytes[bitmap + (index >> 3)] as number) >> (index & 7)) & 1) === 1;
}
