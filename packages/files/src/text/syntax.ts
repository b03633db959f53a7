import type { Units } from '../encoding';
import type { FileRow } from '../values/row-reader';
import type { TextRecord, Framing } from './framing';

/** What sets one text format apart. `P` is a row that is parsed but whose columns have no types yet. */
export interface Syntax<P> {
  /** `line` is where the units start, and `first` tells that nothing but a byte-order mark is before them. */
  frame(units: Units, line: number, first: boolean): Framing;
  /** Whether a last line with no line end is a row. `complete` tells that nothing more is being written. */
  isWhole(units: Units, last: TextRecord, complete: boolean): boolean;
  /** Adds an item for each text, `undefined` for an empty row, and throws at the first bad one. */
  parse(texts: readonly string[], into: (P | undefined)[]): void;
  /** `block` is the sample for columns whose type is not known yet. Gives `undefined` for a row to leave out. */
  toRow(parsed: P, block: readonly (P | undefined)[]): FileRow | undefined;
  /** What else may be wrong when a row has no end. */
  readonly runawayHint: string;
}
