/** A number or a date, as in app.log.1 and app.log-2024-01-31. */
const SERIAL = String.raw`[._-]\d[\dT._-]*`;
const EXTENSION = String.raw`(\.[a-z]\w*)`;
const AFTER_EXTENSION = new RegExp(String.raw`^(.+${EXTENSION})(?:${SERIAL}|\.old)$`, 'i');
const BEFORE_EXTENSION = new RegExp(String.raw`^(.*?[^/])${SERIAL}${EXTENSION}$`, 'i');
const COPY_WORD = /[ ._-]+\(?(?:copy|backup|bak|orig|original|old|save)(?: ?\d+)?\)?(?=(?:\.\w+)?$)|(?<=^|\/)copy of /i;
const DOWNLOAD_NUMBER = / ?\(\d+\)(?=\.\w+$)/;

/** What a file's name says of where it came from. */
export interface Derivation {
  /** The name that it was made from. */
  origin: string;
  /** `numbered` is app-1.log, which may be a rotated app.log, or just one part among many. */
  by: 'rotation' | 'numbered' | 'backup' | 'download' | undefined;
}

export function derivationOf(name: string): Derivation {
  const plain = name.replace(/\.gz$/, '');
  const rotated = AFTER_EXTENSION.exec(plain)?.[1];
  if (rotated !== undefined) return { origin: rotated, by: 'rotation' };
  if (COPY_WORD.test(plain)) return { origin: plain.replace(COPY_WORD, ''), by: 'backup' };
  if (DOWNLOAD_NUMBER.test(plain)) return { origin: plain.replace(DOWNLOAD_NUMBER, ''), by: 'download' };
  if (BEFORE_EXTENSION.test(plain)) return { origin: plain.replace(BEFORE_EXTENSION, '$1$2'), by: 'numbered' };
  return { origin: plain, by: undefined };
}

/** The name that gzip or gunzip would give the file. */
export function twinOf(name: string): string {
  return name.endsWith('.gz') ? name.slice(0, -'.gz'.length) : `${name}.gz`;
}

/** Puts part-2 before part-10, in every locale. */
export function sortKey(name: string): string {
  return `${name.replace(/\d+/g, (digits) => digits.padStart(24, '0'))}\0${name}`;
}
