import { randomUUID } from 'node:crypto';
import { dirname } from 'node:path/posix';
import AdmZip from 'adm-zip';
import { DamagedSparkFile, decoding, Malformed, parsing, parsingEach, Unsupported } from '../../bytes/errors';
import { formatVersionedText, isCount, isList, isText, member, parseVersionedText } from '../../bytes/json';
import type { SparkFiles } from '../../bytes/spark-files';
import { compareKeys, type RawEntry } from '../entry';
import { MANIFEST_NUMBER, writeManifest, type TableFile } from './manifest';
import { liveEntries } from './merge-tables';
import { readTable } from './table-reader';
import { tableKey, writeTable } from './table-writer';

// A snapshot is a zip of a RocksDB database's small files. Its `metadata` lists the tables, which lie in SSTs/.

const MAX_METADATA_BYTES = 64 * 1024 * 1024;
const TABLE_BYTES = 64 * 1024 * 1024;

export async function readSnapshot(files: SparkFiles, path: string): Promise<Iterable<RawEntry>> {
  const zip = await files.readChecked(path);
  const tables = [];
  for (const { name, size } of parsing(files.locate(path), () => listTables(zip))) {
    const tablePath = `${dirname(path)}/SSTs/${name}`;
    const table = await files.readChecked(tablePath);
    if (table.length !== size)
      throw new DamagedSparkFile(files.locate(tablePath), `has ${table.length} bytes, not ${size}`);
    tables.push(parsingEach(files.locate(tablePath), readTable(table)));
  }
  return liveEntries(tables);
}

export function listTables(zip: Buffer): { name: string; size: number }[] {
  const text = decoding('a zip', () => {
    const entry = new AdmZip(zip).getEntry('metadata');
    return entry && entry.header.size <= MAX_METADATA_BYTES ? entry.getData() : undefined;
  });
  if (!text) throw new Malformed('is a zip with no usable metadata');
  const { json } = parseVersionedText(text, 'RocksDB checkpoint metadata', 1);
  if (Object.keys(json['columnFamilyMapping'] ?? {}).length > 0) throw new Unsupported('column families');
  return ('sstFiles' in json ? member(json, 'sstFiles', isList) : []).map((table) => ({
    name: member(table, 'dfsSstFileName', (name): name is string => isText(name) && /^[\w-]+\.sst$/.test(name)),
    size: member(table, 'sizeBytes', isCount),
  }));
}

/** Writes a whole database, which Spark opens with or without changelog checkpointing. */
export async function writeSnapshot(files: SparkFiles, path: string, entries: RawEntry[]): Promise<void> {
  const tables: (TableFile & { name: string })[] = [];
  for (const run of inRuns(entries.sort(compareKeys))) {
    const number = MANIFEST_NUMBER + 1 + tables.length;
    const name = `${sixDigits(number)}-${randomUUID()}.sst`;
    const table = writeTable(run);
    await files.write(`${dirname(path)}/SSTs/${name}`, table);
    const [smallestKey, largestKey] = [tableKey(run[0] as RawEntry), tableKey(run.at(-1) as RawEntry)];
    tables.push({ name, number, size: table.length, smallestKey, largestKey });
  }
  const sstFiles = tables.map(({ name, number, size }) => ({
    localFileName: `${sixDigits(number)}.sst`,
    dfsSstFileName: name,
    sizeBytes: size,
  }));
  const manifest = `MANIFEST-${sixDigits(MANIFEST_NUMBER)}`;
  const zip = new AdmZip();
  zip.addFile('CURRENT', Buffer.from(`${manifest}\n`));
  zip.addFile(manifest, writeManifest(tables));
  zip.addFile('metadata', formatVersionedText({ version: 1, json: { sstFiles, numKeys: entries.length }, rest: [] }));
  await files.writeState(path, zip.toBuffer());
}

function* inRuns(entries: readonly RawEntry[]): Generator<RawEntry[]> {
  let start = 0;
  let bytes = 0;
  for (const [at, { keyAt, valueEnd }] of entries.entries()) {
    bytes += valueEnd - keyAt;
    if (bytes < TABLE_BYTES && at < entries.length - 1) continue;
    yield entries.slice(start, at + 1);
    start = at + 1;
    bytes = 0;
  }
}

function sixDigits(number: number): string {
  return String(number).padStart(6, '0');
}
