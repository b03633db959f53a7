import path from 'node:path/posix';
import { crc32 } from 'node:zlib';
import { crc32c } from '@node-rs/crc32';
import type { CheckpointFiles } from '@statekeep/checkpoint';
import { invalidArgument } from '@statekeep/core/for-packages';
import { ByteSink } from './byte-sink';
import { DamagedSparkFile, parsing } from './errors';
import { isCount, member, parseObject } from './json';

const HADOOP_MAGIC = Buffer.from('crc\0');
const HADOOP_PIECE = 512;

/**
 * A checkpoint's files, with their two kinds of checksum side file: Hadoop's `.<name>.crc` for every file
 * on a local disk, and Spark's own `<name>.crc` for state files. Either may be absent.
 */
export class SparkFiles {
  constructor(private readonly files: CheckpointFiles) {}

  locate(file: string): string {
    return this.files.locate(file);
  }

  /** Leaves out hidden names: Hadoop's side files, and writes that never finished. */
  async list(folder: string): Promise<string[]> {
    return (await this.files.list(folder)).filter((name) => !name.startsWith('.')).sort();
  }

  /** The names in a folder that are numbers, in order. */
  async numbers(folder: string): Promise<number[]> {
    const names = (await this.list(folder)).filter((name) => /^(0|[1-9]\d{0,14})$/.test(name));
    return names.map(Number).sort((a, b) => a - b);
  }

  /** Ignores side files, as Spark does for the logs, which people edit by hand. */
  async find(file: string): Promise<Buffer | undefined> {
    const bytes = await this.files.read(file);
    return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  async read(file: string): Promise<Buffer> {
    const bytes = await this.find(file);
    if (!bytes) throw new DamagedSparkFile(this.locate(file), 'is missing');
    return bytes;
  }

  async parse<T>(file: string, parser: (bytes: Buffer) => T): Promise<T> {
    const bytes = await this.read(file);
    return parsing(this.locate(file), () => parser(bytes));
  }

  async readChecked(file: string): Promise<Buffer> {
    const [bytes, hadoop, spark] = await Promise.all([
      this.read(file),
      this.find(hadoopSideFile(file)),
      this.find(sparkSideFile(file)),
    ]);
    const mismatch = (side: string) =>
      new DamagedSparkFile(this.locate(file), `does not match its checksum in ${path.basename(side)}`);
    if (hadoop && !matchesHadoopChecksums(bytes, hadoop)) throw mismatch(hadoopSideFile(file));
    if (spark && !parsing(this.locate(sparkSideFile(file)), () => matchesSparkChecksum(bytes, spark)))
      throw mismatch(sparkSideFile(file));
    return bytes;
  }

  async write(file: string, bytes: Buffer): Promise<void> {
    if (!this.locate(file).includes('://')) await this.create(hadoopSideFile(file), hadoopChecksums(bytes));
    await this.create(file, bytes);
  }

  async writeState(file: string, bytes: Buffer): Promise<void> {
    const checksum = {
      algorithm: 'CRC32C',
      value: crc32c(bytes) | 0,
      mainFileSize: bytes.length,
      timestampMs: Date.now(),
      creator: { executorId: 'statekeep', taskInfo: '' },
    };
    await Promise.all([
      this.write(sparkSideFile(file), Buffer.from(JSON.stringify(checksum))),
      this.write(file, bytes),
    ]);
  }

  private async create(file: string, bytes: Buffer): Promise<void> {
    if (!(await this.files.create(file, bytes)))
      throw invalidArgument(`${this.locate(file)} already exists. Write the checkpoint to a new folder.`);
  }
}

function hadoopSideFile(file: string): string {
  return path.join(path.dirname(file), `.${path.basename(file)}.crc`);
}

function sparkSideFile(file: string): string {
  return `${file}.crc`;
}

function hadoopChecksums(bytes: Buffer, piece = HADOOP_PIECE): Buffer {
  const sink = new ByteSink().append(HADOOP_MAGIC).intBE(piece, 4);
  for (let at = 0; at < bytes.length; at += piece) sink.intBE(crc32(bytes.subarray(at, at + piece)) | 0, 4);
  return sink.view();
}

function matchesHadoopChecksums(bytes: Buffer, side: Buffer): boolean {
  // Hadoop too passes over a side file whose header it does not know.
  if (side.length < 8 || !side.subarray(0, 4).equals(HADOOP_MAGIC)) return true;
  const piece = side.readInt32BE(4);
  return (
    piece > 0 && side.length === 8 + 4 * Math.ceil(bytes.length / piece) && side.equals(hadoopChecksums(bytes, piece))
  );
}

function matchesSparkChecksum(bytes: Buffer, side: Buffer): boolean {
  const checksum = parseObject(side.toString());
  return member(checksum, 'mainFileSize', isCount) === bytes.length && checksum['value'] === (crc32c(bytes) | 0);
}
