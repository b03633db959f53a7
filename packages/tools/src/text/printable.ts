/** What can move a terminal's cursor, reorder a line or hide in it. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029\u200b\ufeff]/gu;
const PLAIN_ASCII = /^[ -~]*$/;

/** Replaces such characters with escapes that JSON reads too. */
export function escapeUnprintable(text: string): string {
  if (PLAIN_ASCII.test(text)) return text;
  return text.replace(UNPRINTABLE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

const COUNTS = /\B(?=(\d{3})+$)/g;

/** Without `Intl`, whose start-up costs more than a small command's whole work. */
export function formatCount(count: number): string {
  return String(count).replace(COUNTS, ',');
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${power === 0 ? bytes : (bytes / 1024 ** power).toFixed(1)} ${units[power] as string}`;
}

export function formatBar(fraction: number, width: number): string {
  const filled = fraction > 0 ? Math.max(1, Math.round(Math.min(fraction, 1) * width)) : 0;
  return '█'.repeat(filled) + '░'.repeat(width - filled);
}
