import { parseTimestamp } from '@statekeep/files';
import { InvalidArgumentError } from 'commander';

/** The command was used wrongly, in a way that its parser does not see. */
export class UsageError extends Error {}

export function wholeNumber(min: number): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= min) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} up.`);
  };
}

/** For a flag whose value is optional, and which would therefore take a checkpoint's name that follows it. */
export function time(text: string): number {
  try {
    return parseTimestamp(text);
  } catch {
    throw new InvalidArgumentError('It must be a time such as 2024-01-31T18:30:00Z. To give none, put the flag last.');
  }
}

export function repeated(text: string, earlier: readonly string[] = []): string[] {
  return [...earlier, text];
}

/** In their order. The error does not repeat the text, which may hold a secret. */
export function pairsOf(flag: string, texts: readonly string[] = []): [key: string, value: string][] {
  return texts.map((text, i) => {
    const at = text.indexOf('=');
    const key = text.slice(0, Math.max(at, 0)).trim();
    if (key === '') throw new UsageError(`${flag} takes key=value, and its argument number ${i + 1} is not that.`);
    return [key, text.slice(at + 1)];
  });
}
