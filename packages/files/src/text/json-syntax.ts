import { show } from '@statekeep/core/for-packages';
import { placeOf, Refusal } from '../refusal';
import { parseJson } from '../values/json';
import { RowBuilder } from '../values/row-builder';
import type { FileRow, ReadContext } from '../values/row-reader';
import { endOfJson, frameArray, frameLines, JSON_SHAPE } from './framing';
import type { Syntax } from './syntax';

const CACHED_SHAPES = 1000;

export function jsonSyntax({ file, settings, schema }: ReadContext, format: string): Syntax<FileRow> {
  const notation = { ...settings, usualDecimal: '.', cellsAreText: false } as const;
  const builders = new Map<string, RowBuilder>();
  let last: { keys: string[]; builder: RowBuilder } | undefined;

  /** Most rows have the keys of the one before. */
  function builderFor(keys: string[]): RowBuilder {
    if (last?.keys.length === keys.length && last.keys.every((key, i) => key === keys[i])) return last.builder;
    const shape = JSON.stringify(keys);
    if (builders.size >= CACHED_SHAPES) builders.clear();
    const builder = builders.get(shape) ?? new RowBuilder(schema.columnsOfObject(keys), notation);
    builders.set(shape, builder);
    last = { keys, builder };
    return builder;
  }

  /** Any row may lack a key, but one that none of the first rows has is likely mistyped. */
  function warnOfMissingKeys(block: readonly (FileRow | undefined)[]): void {
    const missing = schema.missingFrom([...new Set(block.flatMap((row) => Object.keys(row ?? {})))]);
    if (missing.length > 0)
      settings.warn(`${placeOf(file.path)}: none of the rows at hand has ${show(missing)}, which is read as null.`);
  }

  function warnOfRounding(): void {
    settings.warn(
      `${placeOf(file.path)} has numbers that a JavaScript number cannot hold, which are rounded. Write them in quotes to keep them.`,
    );
  }

  return {
    runawayHint: format === 'json-array' ? 'a bracket or quote that is never closed' : 'missing line ends',
    frame: (units, line, first) => (format === 'json-array' ? frameArray(units, line, first) : frameLines(units, line)),
    // An object shows where it ends, so it need not wait for its line end.
    isWhole(units, { start, end }, complete) {
      const opening = units.subarray(start, end).find((unit) => unit > 0x20);
      return endOfJson(units, start) >= 0 || (complete && opening !== '{'.charCodeAt(0));
    },
    parse(texts, into) {
      for (const text of texts) into.push(text.trim() === '' ? undefined : parseObject(text, warnOfRounding));
    },
    toRow(object, block) {
      if (last === undefined && schema.required.length > 0) warnOfMissingKeys(block);
      const keys = Object.keys(object);
      return builderFor(keys).build(Object.values(object), (index) => {
        const key = keys[index] ?? '';
        return block.map((row) => (row && Object.hasOwn(row, key) ? row[key] : null));
      });
    },
  };
}

function parseObject(text: string, onRounded: () => void): FileRow {
  // Joining files with cat leaves their byte-order marks at the starts of lines, and trim takes those off.
  const value = parseJson(text.trim(), JSON_SHAPE, onRounded);
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as FileRow;
  throw new Refusal(`${show(value)} is not an object. ${JSON_SHAPE}`);
}
