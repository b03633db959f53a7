import { StateStoreError } from '@statekeep/core';

/** What a parser throws. It sees only bytes, so whoever read them adds the file's name with `blame`. */
export class Malformed extends Error {}

/** Bytes that are sound, in a form that this package does not read. The message is a noun. */
export class Unsupported extends Error {}

/** A file that is damaged or missing. */
export class DamagedSparkFile extends StateStoreError {
  constructor(
    readonly file: string,
    readonly problem: string,
  ) {
    super(
      'CORRUPT',
      `${file} ${problem}. Put it back from a backup, or run statekeep verify to find the last batch that is whole.`,
    );
  }
}

export function unsupported(subject: string, what: string): StateStoreError {
  return new StateStoreError(
    'UNSUPPORTED_FORMAT',
    `${subject} uses ${what}, which Statekeep does not support. Use Spark's own statestore source to read it.`,
  );
}

export function blame(file: string, error: unknown): unknown {
  if (error instanceof Malformed) return new DamagedSparkFile(file, error.message);
  return error instanceof Unsupported ? unsupported(file, error.message) : error;
}

export function parsing<T>(file: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw blame(file, error);
  }
}

export function* parsingEach<T>(file: string, items: Iterable<T>): Generator<T> {
  try {
    yield* items;
  } catch (error) {
    throw blame(file, error);
  }
}

/** Runs a library's parser, each of which has its own ways to fail. */
export function decoding<T>(format: string, decode: () => T): T {
  try {
    return decode();
  } catch (cause) {
    throw new Malformed(`holds ${format} that cannot be decoded`, { cause });
  }
}
