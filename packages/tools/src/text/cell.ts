import { parseJson } from '@statekeep/files';
import { fromJson, toJsonText } from './json';
import { escapeUnprintable } from './printable';

// In a table or CSV a cell is JSON, except that a string goes without its quotes where nothing can mistake it.

const JSON_TEXT = /^["[{]|^(null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/;
/** Spreadsheets write them in capitals. */
const BOOLEAN = /^(true|false)$/i;
/** Readers trim cells, and spreadsheets run those that start like a formula, in full-width signs too. */
const FRAGILE = /^$|^[\s=+\-@＝＋－＠]|\s$/;

/** What a spreadsheet may make of a number, such as 1,5 or 1,200. As a string it is always quoted. */
export function isLocalNumber(cell: string): boolean {
  return /^-?\d[\d.]*,\d[\d.,]*([eE][+-]?\d+)?$/.test(cell);
}

export function toCell(value: unknown): string {
  return typeof value === 'string' && needsNoQuotes(value) ? value : toJsonText(value);
}

export function fromCell(cell: string): unknown {
  if (BOOLEAN.test(cell)) return cell.toLowerCase() === 'true';
  return JSON_TEXT.test(cell) ? fromJson(parseJson(cell, 'To give it as text, write it as a JSON string.')) : cell;
}

function needsNoQuotes(text: string): boolean {
  if (JSON_TEXT.test(text) || BOOLEAN.test(text) || FRAGILE.test(text) || isLocalNumber(text)) return false;
  return escapeUnprintable(text) === text;
}
