import { createRequire } from 'node:module';
import type * as Engine from '@statekeep/engine/internal';
import { fromJson, toJsonText } from './json';
import { escapeUnprintable } from './printable';

// In a table or CSV a cell is JSON, except that a string goes without its quotes where nothing can mistake it.

const JSON_SCALAR = /^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/;
const JSON_START = /^["[{]/;
/** Readers trim cells, and spreadsheets run those that start like a formula, in full-width signs too. */
const FRAGILE = /^$|^[\s=+\-@＝＋－＠]|\s$/;

/** What a spreadsheet makes of a boolean or a number, such as TRUE and 1,5. As a string it is always quoted. */
export function isRespelled(cell: string): boolean {
  return /^(TRUE|FALSE|-?\d[\d.]*,\d[\d.,]*([eE][+-]?\d+)?)$/.test(cell);
}

export function toCell(value: unknown): string {
  if (typeof value !== 'string' || isJson(value) || FRAGILE.test(value) || isRespelled(value)) return toJsonText(value);
  return escapeUnprintable(value) === value ? value : toJsonText(value);
}

/** Printing needs no engine, so it is loaded only to parse. */
let engine: typeof Engine | undefined;

export function fromCell(cell: string): unknown {
  if (!isJson(cell)) return cell;
  engine ??= createRequire(__filename)('@statekeep/engine/internal') as typeof Engine;
  return fromJson(engine.parseJson(cell, 'To give it as text, write it as a JSON string.'));
}

function isJson(cell: string): boolean {
  return JSON_START.test(cell) || JSON_SCALAR.test(cell);
}
