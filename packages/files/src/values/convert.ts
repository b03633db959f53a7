import { isUtf8 } from 'node:buffer';
import { types } from 'node:util';
import { show } from '@statekeep/core/for-packages';
import type { ColumnType, TimestampOptions } from '../options';
import { Refusal } from '../refusal';
import { parseJson } from './json';
import { isCode, plainNumeral, type NumberNotation } from './numbers';
import { timestampIn } from './timestamps';

/** How one file writes its values. */
export interface Notation extends NumberNotation, TimestampOptions {
  /** Every cell is text, as in CSV, so an empty one is missing and a JSON value has yet to be parsed. */
  cellsAreText: boolean;
  warn(message: string): void;
}

/** Takes a value that is not null. Gives `undefined` if it is not of the type. */
export type Converter = (value: unknown, notation: Notation) => unknown;

const MISSING = /^(|-|na|n\/a|#n\/a|nan|null|none|\\n)$/i;
const SHORT_INTEGER = /^-?(?:0|[1-9]\d{0,14})$/;
const SHORT_DECIMAL = /^-?(?:0|[1-9]\d{0,14})\.\d+$/;
const INFINITY = /^([-+]?)inf(inity)?$/i;

/** The usual ways to write that there is no value. In a column of strings they are strings: NA is Namibia. */
export function isMissing(text: string): boolean {
  return MISSING.test(text);
}

/** For columns that are not strings: text is trimmed, and may say that the value is missing. */
function orText(convert: Converter, parse: (text: string, notation: Notation) => unknown): Converter {
  return (value, notation) => {
    if (typeof value !== 'string') return convert(value, notation);
    const text = value.trim();
    return text.length <= 4 && isMissing(text) ? null : parse(text, notation);
  };
}

function toNumber(value: unknown): number | undefined {
  if (typeof value === 'number') return value;
  if (typeof value !== 'bigint') return undefined;
  const number = Number(value);
  if (Number.isSafeInteger(number)) return number;
  throw new Refusal(
    `${value.toString()} is too large for a number to hold exactly. Declare the column as 'bigint' or 'string'.`,
  );
}

export function isLongInteger(value: unknown): boolean {
  return typeof value === 'bigint' && !Number.isSafeInteger(Number(value));
}

/** Most numbers are written as JavaScript would, and need none of the rules for marks and codes. */
function isPlainNumber(text: string, { decimal, usualDecimal }: Notation): boolean {
  return SHORT_INTEGER.test(text) || ((decimal ?? usualDecimal) === '.' && SHORT_DECIMAL.test(text));
}

function parseNumber(text: string, notation: Notation): number | undefined {
  if (isPlainNumber(text, notation)) return Number(text);
  const numeral = plainNumeral(text, notation);
  if (numeral === undefined) return INFINITY.test(text) ? (text.startsWith('-') ? -Infinity : Infinity) : undefined;
  const number = Number(numeral);
  if (Math.abs(number) > Number.MAX_SAFE_INTEGER && /^-?\d+$/.test(numeral)) return toNumber(BigInt(numeral));
  return Number.isFinite(number) ? number : undefined;
}

/** Where only a declared number may be read from 007, or from "1,2" in a file that has no decimal commas. */
function parseInferredNumber(text: string, notation: Notation): number | undefined {
  if (isPlainNumber(text, notation)) return Number(text);
  if (isCode(text)) return undefined;
  if ((notation.decimal ?? notation.usualDecimal) !== ',' && /^-?\d+,(\d\d?|\d{4,})$/.test(text)) {
    throw new Refusal(
      `${show(text)} could be a number or a list. Set decimal to ',', or declare the column as 'string'.`,
    );
  }
  return parseNumber(text, notation);
}

function wholeOnly(value: unknown): unknown {
  return Number.isSafeInteger(value) ? value : undefined;
}

function toBigint(value: unknown): bigint | undefined {
  return typeof value === 'bigint' || Number.isSafeInteger(value) ? BigInt(value as bigint | number) : undefined;
}

function parseBigint(text: string, notation: Notation): bigint | undefined {
  const numeral = plainNumeral(text, notation) ?? '';
  // A spreadsheet shortens long ids to 1.23457E+15, so an exponent is a sign that digits were lost.
  const digits = /^(-?\d+)(\.0+)?$/.exec(numeral)?.[1];
  return digits === undefined ? undefined : BigInt(digits);
}

function parseBoolean(text: string): boolean | undefined {
  if (/^(true|t|yes|y|on|1)$/i.test(text)) return true;
  return /^(false|f|no|n|off|0)$/i.test(text) ? false : undefined;
}

function toText(value: unknown): string | undefined {
  if (types.isDate(value)) return value.toISOString();
  if (types.isUint8Array(value)) return isUtf8(value) ? Buffer.from(value).toString() : undefined;
  return typeof value === 'object' ? undefined : (value as string | number | bigint | boolean).toString();
}

function toDate(value: unknown, notation: Notation): Date | undefined {
  if (types.isDate(value)) return value;
  const isCount = typeof value === 'number' || typeof value === 'bigint';
  return isCount ? new Date(timestampIn(String(value), notation)) : undefined;
}

const parseDate = (text: string, notation: Notation): Date => new Date(timestampIn(text, notation));

/** A declared type takes whatever can only mean one value of it. */
export const DECLARED: Readonly<Record<ColumnType, Converter>> = {
  string: toText,
  number: orText(toNumber, parseNumber),
  integer: orText(
    (value) => wholeOnly(toNumber(value)),
    (text, notation) => wholeOnly(parseNumber(text, notation)),
  ),
  bigint: orText(toBigint, parseBigint),
  boolean: orText((value) => (typeof value === 'object' ? undefined : parseBoolean(toText(value) ?? '')), parseBoolean),
  timestamp: orText(toDate, parseDate),
  json: (value, { cellsAreText }) =>
    cellsAreText ? parseJson(value as string, 'Mend it, or declare another type.') : value,
};

/** An inferred type takes only what would have been inferred the same, since the user never asked for a conversion. */
export const INFERRED: Readonly<Record<ColumnType, Converter>> = {
  ...DECLARED,
  string: (value) => (typeof value === 'string' ? value : undefined),
  number: orText((value) => (isLongInteger(value) ? undefined : toNumber(value)), parseInferredNumber),
  bigint: orText(toBigint, (text) => (/^-?(0|[1-9]\d*)$/.test(text) ? BigInt(text) : undefined)),
  boolean: orText(
    (value) => (typeof value === 'boolean' ? value : undefined),
    (text) => (/^(true|false)$/i.test(text) ? parseBoolean(text) : undefined),
  ),
  timestamp: orText((value) => (types.isDate(value) ? value : undefined), parseDate),
  json: (value) => (typeof value === 'object' ? value : undefined),
};
