import { messageOf } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { FileSourceOptions } from '@statekeep/engine';
import { readRows } from '@statekeep/files';
import type { InputRow, Replacement } from '../formats/format';
import type { Shapes } from './columns';
import { decoderFor } from './decoders';

export type InputOptions = Pick<
  FileSourceOptions,
  | 'columns'
  | 'select'
  | 'format'
  | 'encoding'
  | 'delimiter'
  | 'header'
  | 'decimal'
  | 'totalRows'
  | 'maxRowBytes'
  | 'timeZone'
  | 'dateOrder'
  | 'epochUnit'
>;

/** Room for the largest value that a backend takes, in base64. */
const MAX_ROW_BYTES = 96 * 1024 * 1024;

/** The rows of `write`'s input, with their lines. */
export function readInput(
  file: string,
  shapes: Shapes,
  given: InputOptions & { onWarning: (message: string) => void },
): Pick<Replacement, 'rows' | 'refuse'> {
  if (typeof file !== 'string' || file === '') throw invalidArgument(`input must be a file's path, not ${show(file)}.`);
  const options = { maxRowBytes: MAX_ROW_BYTES, ...given };
  const refuse = (line: number, problem: string) =>
    invalidArgument(`${show(file)}, line ${line}: ${problem.replace(/\.$/, '')}.`);
  function onLine<T>(line: number, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw refuse(line, messageOf(error));
    }
  }

  async function* rows(): AsyncGenerator<InputRow[]> {
    // The first row tells how the columns are to be read.
    const first = await firstBlock(file, options);
    if (first === undefined) {
      given.onWarning(`${show(file)} has no rows, so the store will be empty.`);
      return;
    }
    const decoder = onLine(first.lines[0] ?? 1, () =>
      decoderFor(first.format, Object.keys(first.rows[0] ?? {}), shapes, given.onWarning),
    );
    const columns = { ...decoder.columns, ...options.columns };
    for await (const block of readRows(file, { ...options, columns, inferTypes: decoder.inferTypes })) {
      yield block.rows.map((row, i) => {
        const line = block.lines[i] as number;
        return onLine(line, () => decoder.decode(row, line));
      });
    }
  }
  return { rows: rows(), refuse };
}

async function firstBlock(file: string, options: InputOptions) {
  for await (const block of readRows(file, { ...options, inferTypes: false, onWarning: () => undefined })) return block;
  return undefined;
}
