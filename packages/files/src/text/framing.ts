import type { Units } from '../encoding';

/** Where one row is. Finding this apart from parsing gives every format exact lines, offsets and a limit on size. */
export interface TextRecord {
  start: number;
  /** Before the line end, so that a file can be taken up again between the two halves of a CRLF. */
  end: number;
  line: number;
  endLine: number;
  /** Why it is no row. */
  fault?: string;
}

export interface Framing {
  frames: TextRecord[];
  /** What follows the frames, up to the end of the units. It starts anew with the next block. */
  rest: TextRecord;
  /** Set if the units cannot be all of a file: what is missing. */
  lacks?: string | undefined;
}

const TAB = 0x09;
const LF = 0x0a;
const CR = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
const OPEN_BRACKET = 0x5b;
const CLOSE_BRACKET = 0x5d;
const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;

export function isLineEnd(unit: number | undefined): boolean {
  return unit === LF || unit === CR;
}

export function isSpace(unit: number | undefined): boolean {
  return unit === SPACE || unit === TAB || isLineEnd(unit);
}

/** A CRLF is counted at its CR. */
function startsLine(units: Units, at: number): boolean {
  return units[at] === CR || (units[at] === LF && units[at - 1] !== CR);
}

function countLines(units: Units, start: number, end: number): number {
  let lines = 0;
  for (let at = start; at < end; at++) if (startsLine(units, at)) lines++;
  return lines;
}

/** One frame a line, blank ones too. With a delimiter, a quoted CSV field may hold line ends. */
export function frameLines(units: Units, firstLine: number, delimiter?: string): Framing {
  const separator = delimiter?.charCodeAt(0);
  const frames: TextRecord[] = [];
  let frame: TextRecord = { start: 0, end: units.length, line: firstLine, endLine: firstLine };
  for (let at = 0; at < units.length; at++) {
    const unit = units[at];
    if (unit === LF || unit === CR) {
      frame.end = at;
      frames.push(frame);
      if (unit === CR && units[at + 1] === LF) at++;
      frame = { start: at + 1, end: units.length, line: frame.endLine + 1, endLine: frame.endLine + 1 };
    } else if (unit === QUOTE && separator !== undefined && isFieldEdge(units, at, -1, separator)) {
      const close = closingQuote(units, at);
      if (close < 0) return { frames, rest: frame, lacks: 'a closing quote' };
      frame.endLine += countLines(units, at, close);
      if (!isFieldEdge(units, close, 1, separator)) {
        frame.fault =
          'a quoted field goes on after its closing quote. Close every quote, and write one inside a field as "".';
      }
      at = close;
    }
  }
  return { frames, rest: frame };
}

/** Whether only padding lies between `at` and the edge of its field, in the direction of `step`. */
function isFieldEdge(units: Units, at: number, step: 1 | -1, separator: number): boolean {
  let next = at + step;
  while (units[next] !== separator && (units[next] === SPACE || units[next] === TAB)) next += step;
  return next < 0 || next >= units.length || units[next] === separator || isLineEnd(units[next]);
}

function closingQuote(units: Units, open: number): number {
  for (let at = open + 1; at < units.length; at++) {
    if (units[at] === QUOTE && units[++at] !== QUOTE) return at - 1;
  }
  return -1;
}

/** Where the brackets of the JSON from `start` on first balance, or -1. */
export function endOfJson(units: Units, start: number): number {
  let depth = 0;
  for (let at = start; at < units.length; at++) {
    const unit = units[at];
    if (unit === QUOTE) {
      for (at++; at < units.length && units[at] !== QUOTE; at++) if (units[at] === BACKSLASH) at++;
    } else if (unit === OPEN_BRACE || unit === OPEN_BRACKET) {
      depth++;
    } else if ((unit === CLOSE_BRACE || unit === CLOSE_BRACKET) && --depth <= 0) {
      return at + 1;
    }
  }
  return -1;
}

/** One frame for each object of a JSON array. The units start before its bracket or else right after an object. */
export function frameArray(units: Units, firstLine: number, beforeBracket: boolean): Framing {
  const frames: TextRecord[] = [];
  let expected: 'bracket' | 'object' | 'comma' | 'nothing' = beforeBracket ? 'bracket' : 'comma';
  let line = firstLine;
  let at = 0;
  for (; at < units.length; at++) {
    const unit = units[at];
    if (isSpace(unit)) {
      if (startsLine(units, at)) line++;
    } else if (expected === 'object' && unit === OPEN_BRACE) {
      const end = endOfJson(units, at);
      if (end < 0) break;
      frames.push({ start: at, end, line, endLine: (line += countLines(units, at, end)) });
      at = end - 1;
      expected = 'comma';
    } else if (expected === 'bracket' ? unit === OPEN_BRACKET : expected === 'comma' && unit === COMMA) {
      expected = 'object';
    } else if (expected !== 'nothing' && unit === CLOSE_BRACKET) {
      expected = 'nothing';
    } else {
      const found = JSON.stringify(String.fromCharCode(unit ?? 0));
      const place = expected === 'nothing' ? 'after the end of the array' : `in place of the next ${expected}`;
      frames.push({ start: at, end: at, line, endLine: line, fault: `found ${found} ${place}. ${JSON_SHAPE}` });
      break;
    }
  }
  const rest = { start: at, end: units.length, line, endLine: line };
  return { frames, rest, lacks: expected === 'nothing' ? undefined : 'the closing bracket of its array' };
}

export const JSON_SHAPE = 'The file must hold one object a line, or one array of objects.';
