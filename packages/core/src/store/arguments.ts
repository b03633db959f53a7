import { expirySecs } from '../config/core-settings';
import type { Codec, Options, PutOptions } from '../contract';
import { invalidArgument, show } from '../errors';
import { checkOptionNames } from '../option-names';

// Callers in plain JavaScript get no help from the types, so arguments are checked here.

const OPTIONS = ['now', 'commitId', 'keyCodec', 'valueCodec', 'rewind'];

export function checkOptions<K, V>(options: Options<K, V>, more: readonly string[] = []): void {
  checkOptionNames('The call', options, [...OPTIONS, ...more]);
  const { now, commitId, keyCodec, valueCodec } = options;
  if (now !== undefined) checkTime('now', now);
  if (commitId !== undefined && (typeof commitId !== 'string' || commitId === '')) {
    throw invalidArgument(`commitId must be a string that is not empty, not ${show(commitId)}.`);
  }
  if (keyCodec !== undefined) checkCodec('keyCodec', keyCodec);
  if (valueCodec !== undefined) checkCodec('valueCodec', valueCodec);
}

function checkCodec(which: string, codec: unknown): void {
  const { name, encode, decode } = (codec ?? {}) as Partial<Codec<unknown>>;
  if (typeof name !== 'string' || name === '' || typeof encode !== 'function' || typeof decode !== 'function') {
    throw invalidArgument(`${which} must have a name, encode and decode, unlike ${show(codec)}.`);
  }
}

export function checkVersion(version: number | undefined, min = 0, required = false): void {
  if (version === undefined ? required : !(Number.isSafeInteger(version) && version >= min)) {
    throw invalidArgument(`A version is a whole number from ${min} up, not ${show(version)}.`);
  }
}

export function checkTime(what: string, time: number): number {
  if (!Number.isFinite(time)) throw invalidArgument(`${what} must be a time in epoch milliseconds, not ${show(time)}.`);
  return time;
}

export function checkPutOptions(options: PutOptions): void {
  checkOptionNames('put', options, ['expirySecs', 'touchedAt']);
  checkExpirySecs(options.expirySecs);
  if (options.touchedAt !== undefined) checkTime('touchedAt', options.touchedAt);
}

export function checkExpirySecs(secs: number | undefined): number | undefined {
  if (secs !== undefined && (typeof secs !== 'number' || expirySecs.parse(secs) === undefined)) {
    throw invalidArgument(`expirySecs must be ${expirySecs.expected}, not ${show(secs)}.`);
  }
  return secs;
}

/** A string is iterable too, but nobody means its characters. */
export function checkIterable(what: string, given: unknown, async = false): void {
  const iterable =
    typeof given === 'object' &&
    given !== null &&
    (Symbol.iterator in given || (async && Symbol.asyncIterator in given));
  if (!iterable) throw invalidArgument(`${what} must be an array or another iterable, not ${show(given)}.`);
}
