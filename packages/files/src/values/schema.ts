import { show } from '@statekeep/core/for-packages';
import type { ColumnType, FileReadOptions } from '../options';
import { Refusal } from '../refusal';

export interface FileColumn {
  /** What rows call it. */
  readonly name: string;
  /** Unset until its first value is seen. Then it never changes. */
  type: ColumnType | undefined;
  /** An untyped column passes its values on as they are. */
  readonly origin: 'declared' | 'inferred' | 'untyped';
  /** Of inferred numbers in text: the fewest decimals that one had, and the most that one had which ended in 0. */
  decimals?: Decimals | undefined;
}

export type Decimals = [fewest: number, padded: number];

/** A column of the rows, and its place among the cells of a file: -1 if it has none. */
export type Binding = readonly [column: FileColumn, index: number];

/** The names and types that were not declared but found. They are stored, so that a restart finds the same. */
export type Inferred = [name: string, type: ColumnType | null, decimals?: Decimals][];

/** Keys past this many are taken for data, like the keys of a map, and get no type. */
const MAX_INFERRED_COLUMNS = 10_000;

/** The columns of one source, across all its files. */
export class FileSchema {
  /** The columns that the user named, which every table must have. */
  readonly required: readonly string[];
  private readonly columns = new Map<string, FileColumn>();

  constructor(private readonly options: FileReadOptions) {
    for (const [name, type] of Object.entries(options.columns ?? {}))
      this.columns.set(name, { name, type, origin: 'declared' });
    this.required = [...new Set(options.select ?? this.columns.keys())];
  }

  get inferred(): Inferred {
    const columns = [...this.columns.values()].filter(({ origin }) => origin === 'inferred');
    return columns.map(({ name, type, decimals }) =>
      decimals ? [name, type ?? null, [...decimals]] : [name, type ?? null],
    );
  }

  /** One that learns by itself from here on. */
  copy(): FileSchema {
    const copy = new FileSchema(this.options);
    copy.restore(this.inferred);
    return copy;
  }

  /** A type that has been declared since wins. */
  restore(inferred: Inferred): void {
    for (const [name, type, decimals] of inferred) {
      const column = this.columnNamed(name);
      if (column.origin !== 'inferred') continue;
      column.type ??= type ?? undefined;
      if (decimals) column.decimals = [...decimals];
    }
  }

  missingFrom(names: readonly string[]): string[] {
    const present = new Set(names.map(fold));
    return this.required.filter((name) => !present.has(fold(name)));
  }

  /**
   * For a header. A column keeps the spelling that it was declared with, or else had in the first file.
   * `nameOf` gives the name for a column that is new.
   */
  columnsOfTable(names: readonly string[], nameOf?: (spelled: string) => string): Binding[] {
    const repeated = names.find((name, index) => names.indexOf(name) !== index);
    if (repeated !== undefined) throw new Refusal(`two columns are named ${show(repeated)}. Rename one.`);
    const bindings = this.bind(names, [...this.required, ...this.columns.keys()], nameOf);
    const missing = bindings.find(([, index]) => index < 0)?.[0].name;
    if (missing === undefined) return bindings;
    throw new Refusal(
      `there is no column ${show(missing)} among ${names.slice(0, 50).map(show).join(', ')}. Add it, or correct the options columns and select.`,
    );
  }

  /** For the keys of a JSON object, where any may be missing, and two that differ in case may well be two things. */
  columnsOfObject(keys: readonly string[]): Binding[] {
    return this.bind(keys, this.required);
  }

  private bind(names: readonly string[], known: readonly string[], nameOf = (spelled: string) => spelled): Binding[] {
    const [given, exact] = [new Set(names), new Set(known)];
    const spellings = new Map(
      known.toReversed().flatMap((name) => (given.has(name) ? [] : [[fold(name), name] as const])),
    );
    const indexes = new Map<string, number>();
    names.forEach((spelled, index) => {
      const name = exact.has(spelled) ? spelled : (spellings.get(fold(spelled)) ?? nameOf(spelled));
      const rival = names[indexes.get(name) ?? -1];
      if (rival !== undefined)
        throw new Refusal(`${show(rival)} and ${show(spelled)} could both be the column ${show(name)}. Rename one.`);
      indexes.set(name, index);
    });
    const wanted = this.options.select ? this.required : new Set([...indexes.keys(), ...this.required]);
    return [...wanted].map((name) => [this.columnNamed(name), indexes.get(name) ?? -1]);
  }

  private columnNamed(name: string): FileColumn {
    const known = this.columns.get(name);
    if (known) return known;
    if (this.options.inferTypes === false || this.columns.size >= MAX_INFERRED_COLUMNS)
      return { name, type: undefined, origin: 'untyped' };
    const column: FileColumn = { name, type: undefined, origin: 'inferred' };
    this.columns.set(name, column);
    return column;
  }
}

/** Event Time, event_time and eventTime are one name. A leading underscore counts: _id is not id. */
function fold(name: string): string {
  return name
    .normalize('NFKC')
    .trim()
    .toLowerCase()
    .replace(/(?<=[^\s_-])[\s_-]+(?=[^\s_-])/g, '');
}
