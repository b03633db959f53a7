import { show } from '@statekeep/core/for-packages';
import type { ColumnType } from '../options';
import { Refusal } from '../refusal';
import { DECLARED, INFERRED, isLongInteger, type Converter, type Notation } from './convert';
import { inferType, isSpoiled, oddOneAmongNumbers } from './infer';
import type { FileRow } from './row-reader';
import type { Binding, FileColumn } from './schema';
import { lossIn } from './spellings';

interface Field {
  readonly column: FileColumn;
  readonly index: number;
  convert: Converter | undefined;
  /** Whether the user has been told of a value that does not fit the type. */
  misfitted?: true;
}

/** Turns the cells of a file into rows whose columns have their names and types. */
export class RowBuilder {
  private readonly fields: Field[];
  /** Copying it makes rows of one shape, and makes `__proto__` an own property, which assignment then sets. */
  private readonly blank: FileRow;

  constructor(
    bindings: readonly Binding[],
    private readonly notation: Notation,
  ) {
    this.fields = bindings.map(([column, index]) => ({ column, index, convert: undefined }));
    this.blank = Object.fromEntries(bindings.map(([{ name }]) => [name, null]));
  }

  /** `sample` gives the values around this row, for a column that has its first one here. */
  build(cells: readonly unknown[], sample: (index: number) => readonly unknown[]): FileRow {
    const row = { ...this.blank };
    for (const field of this.fields) {
      const cell = field.index < 0 ? null : cells[field.index];
      if (cell === null || cell === undefined) continue;
      if (field.column.origin === 'untyped') row[field.column.name] = cell;
      else if (cell !== '' || !this.notation.cellsAreText) row[field.column.name] = this.convert(cell, field, sample);
    }
    return row;
  }

  private convert(cell: unknown, field: Field, sample: (index: number) => readonly unknown[]): unknown {
    const { column } = field;
    column.type ??= this.infer(column, sample(field.index));
    field.convert ??= (column.origin === 'declared' ? DECLARED : INFERRED)[column.type];
    try {
      const value = field.convert(cell, this.notation);
      if (value === undefined) return this.misfit(cell, field);
      if (Number.isFinite(value) && typeof cell === 'string' && column.origin === 'inferred') {
        const loss = lossIn(cell, value as number, column, this.notation);
        if (loss !== undefined) this.warn(column, `${loss}. Declare it as 'string' to keep the text, or as 'number'.`);
      }
      return value;
    } catch (error) {
      throw error instanceof Refusal ? new Refusal(`in column ${show(column.name)}, ${error.message}`) : error;
    }
  }

  private infer(column: FileColumn, sample: readonly unknown[]): ColumnType {
    const { cellsAreText } = this.notation;
    const type = inferType(sample, cellsAreText);
    const odd = cellsAreText && type === 'string' ? oddOneAmongNumbers(sample) : undefined;
    if (odd !== undefined)
      this.warn(
        column,
        `is read as text, since it has ${show(odd)} among its numbers. Declare it as 'string' or 'number'.`,
      );
    return type;
  }

  /** Rows with the inferred type are in the state already. Changing the type would split their keys, so only this value differs. */
  private misfit(cell: unknown, field: Field): unknown {
    const { name, type = '', origin } = field.column;
    if (origin === 'declared')
      throw new Refusal(`${show(cell)} is not of the declared type '${type}'. Correct the value, or the options.`);
    const isText = this.notation.cellsAreText;
    if (isText ? isSpoiled(cell as string) : !(type === 'number' && isLongInteger(cell))) {
      const wider = isText || type === 'string' ? 'string' : 'json';
      const caveat = isText ? ' Keys that are stored as numbers would then not be found.' : '';
      throw new Refusal(
        `${show(cell)} is not of the type '${type}' that other rows have. Correct the value, or declare a type, as in columns: { ${show(name)}: '${wider}' }.${caveat}`,
      );
    }
    if (!field.misfitted) {
      const form = isText ? 'text' : 'bigints';
      this.warn(
        field.column,
        `has the type '${type}', but values like ${show(cell)} do not fit it, and come as ${form}.`,
      );
    }
    field.misfitted = true;
    return cell;
  }

  private warn({ name }: FileColumn, news: string): void {
    this.notation.warn(`The column ${show(name)} ${news}`);
  }
}
