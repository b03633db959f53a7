import { randomUUID } from 'node:crypto';
import { show } from '@statekeep/core/internal';
import { reasonOf, Refusal } from '../refusal';

const MAYBE_UNSAFE = /(?:^|[:,[])\s*-?\d{16}/;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** No input can hold it, so a string that starts with it was an integer. */
const MARK = randomUUID();

/** Like `JSON.parse`, but an integer that a number would round comes as a bigint. */
export function parseJson(text: string, remedy: string): unknown {
  try {
    const value: unknown = JSON.parse(text);
    return MAYBE_UNSAFE.test(text) ? parseExactly(text) : value;
  } catch (error) {
    throw new Refusal(`${show(text)} is not valid JSON (${reasonOf(error)}). ${remedy}`);
  }
}

/** Node 20 does not show a reviver the source of a number, so the long ones are put in quotes first. */
function parseExactly(text: string): unknown {
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${MARK}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}
