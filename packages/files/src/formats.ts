import type { FileReadOptions } from './options';
import { Refusal } from './refusal';

export type FileFormat = NonNullable<FileReadOptions['format']>;

const EXTENSIONS = new Map<string | undefined, FileFormat>([
  ['csv', 'csv'],
  ['tsv', 'csv'],
  ['tab', 'csv'],
  ['json', 'json'],
  ['jsonl', 'json'],
  ['ndjson', 'json'],
  ['parquet', 'parquet'],
]);

/** Files that get mistaken for input, by their first bytes. */
const FOREIGN_FORMATS: readonly [magic: RegExp, name: string][] = [
  [/^504b0304/, 'a zip archive or an Excel workbook'],
  [/^d0cf11e0/, 'an Excel workbook'],
  [/^28b52ffd/, 'compressed with zstd'],
  [/^425a683.314159/, 'compressed with bzip2'],
  [/^fd377a585a00/, 'compressed with xz'],
  [/^(fffe0000|0000feff)/, 'UTF-32 text'],
];

export function formatByName(name: string): FileFormat | undefined {
  return EXTENSIONS.get(/\.(\w+?)(?:\.gz)?$/.exec(name.toLowerCase())?.[1]);
}

export function refuseForeignFormat(head: Buffer): void {
  const start = head.toString('hex', 0, 8);
  const [, name] = FOREIGN_FORMATS.find(([magic]) => magic.test(start)) ?? [];
  if (name !== undefined) throw new Refusal(`the file is ${name}. Save it as CSV or JSON in UTF-8, plain or gzip.`);
}
