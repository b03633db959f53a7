import { show } from '@statekeep/core/internal';
import { Refusal } from '../refusal';
import type { Row } from '../row-reader';
import { DECLARED, INFERRED, type Converter, type Notation } from './convert';
import { inferType } from './infer';
import type { Binding, Column } from './schema';

interface Field {
  readonly column: Column;
  readonly index: number;
  convert: Converter | undefined;
}

/** Turns the cells of a file into rows whose columns have their names and types. */
export class RowBuilder {
  private readonly fields: Field[];
  /** Copying it makes rows of one shape, and makes `__proto__` an own property, which assignment then sets. */
  private readonly blank: Row;

  constructor(
    bindings: readonly Binding[],
    private readonly notation: Notation,
  ) {
    this.fields = bindings.map(([column, index]) => ({ column, index, convert: undefined }));
    this.blank = Object.fromEntries(bindings.map(([{ name }]) => [name, null]));
  }

  /** `sample` gives the values around this row, for a column that has its first one here. */
  build(cells: readonly unknown[], sample: (index: number) => readonly unknown[]): Row {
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
    column.type ??= inferType(sample(field.index), this.notation.cellsAreText);
    field.convert ??= (column.origin === 'declared' ? DECLARED : INFERRED)[column.type];
    try {
      const value = field.convert(cell, this.notation);
      if (value !== undefined) return value;
      throw new Refusal(
        column.origin === 'declared'
          ? `${show(cell)} is not of the declared type '${column.type}'. Correct the value, or the options.`
          : `${show(cell)} is not of the type '${column.type}' that other rows have. Correct the value, or declare a type, as in columns: { ${show(column.name)}: 'string' }.`,
      );
    } catch (error) {
      throw error instanceof Refusal ? new Refusal(`in column ${show(column.name)}, ${error.message}`) : error;
    }
  }
}
