import { randomUUID } from 'node:crypto';
import { show } from '@statekeep/core/for-packages';
import { reasonOf, Refusal } from '../refusal';
import { isRounded } from './numbers';

/** V8 matches a class that is written out twice as fast as one with a count, and every row of JSON is searched. */
const digits = (count: number, digit = '\\d'): string => digit.repeat(count);
/** A number with 16 digits before its point, 18 in all, or 3 in its exponent. */
const MAYBE_UNSAFE = new RegExp(
  String.raw`[:,[][\s-]*(?:${digits(16)}|0\.0*[1-9]${digits(17)}|[1-9]${digits(18, '[\\d.]')}|\d(?:\.\d+)?[eE][-+]?${digits(3)})`,
);
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** No input can hold it, so a string that starts with it was an integer. */
const MARK = randomUUID();

/** Like `JSON.parse`, but an integer that a number would round comes as a bigint. `onRounded` hears of other such numbers. */
export function parseJson(text: string, remedy: string, onRounded?: () => void): unknown {
  try {
    const value: unknown = JSON.parse(text);
    return typeof value === 'number' || MAYBE_UNSAFE.test(text) ? (parseExactly(text, onRounded) ?? value) : value;
  } catch (error) {
    throw new Refusal(`${show(text)} is not valid JSON (${reasonOf(error)}). ${remedy}`);
  }
}

/** Node 20 does not show a reviver the source of a number, so the long ones are put in quotes first, if there are any. */
function parseExactly(text: string, onRounded?: () => void): unknown {
  const marked = text.replace(STRING_OR_NUMBER, (token) => {
    if (/^-?\d+$/.test(token)) return Number.isSafeInteger(Number(token)) ? token : `"${MARK}${token}"`;
    if (onRounded && !token.startsWith('"') && isRounded(token)) onRounded();
    return token;
  });
  if (marked.length === text.length) return undefined;
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}
