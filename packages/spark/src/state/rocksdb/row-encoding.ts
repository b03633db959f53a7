import { ByteSink } from '../../bytes/byte-sink';
import { Malformed, Unsupported } from '../../bytes/errors';
import { compileReader, Misfit } from '../../rows/row-reader';
import { compileWriter } from '../../rows/row-writer';
import { propertyNames, struct, type Row, type StructType } from '../../rows/schema';
import { buildEntry, REMOVED, type RawEntry } from '../entry';

/** Turns what the RocksDB provider stores into bare rows, and back. It stores a row after a zero byte. */
export interface RowEncoding {
  decode(stored: readonly RawEntry[]): RawEntry[];
  encode(rows: readonly RawEntry[]): RawEntry[];
}

export const plainEncoding: RowEncoding = {
  decode: (stored) =>
    stored.map(({ bytes, keyAt, keyEnd, valueAt, valueEnd }) => ({
      bytes,
      keyAt: rowStart(bytes, keyAt, keyEnd),
      keyEnd,
      valueAt: valueAt === REMOVED ? REMOVED : rowStart(bytes, valueAt, valueEnd),
      valueEnd,
    })),
  encode: (rows) =>
    encodeWith(rows, (sink, { bytes, keyAt, keyEnd }) => sink.uintLE(0, 1).append(bytes, keyAt, keyEnd)),
};

/** For session windows, which scan by prefix: a key is two rows, the first after its i32 LE length. */
export function prefixEncoding(keySchema: StructType, prefixColumns: number): RowEncoding {
  const names = propertyNames(keySchema.fields);
  const fields = keySchema.fields.map((field, index) => ({ ...field, name: names[index] as string }));
  const part = (start: number, end?: number) => {
    const schema = struct(fields.slice(start, end));
    const write = compileWriter(schema);
    const pick = (row: Row) => Object.fromEntries(schema.fields.map(({ name }) => [name, row[name]]));
    return { read: compileReader(schema), write: (sink: ByteSink, row: Row) => write(sink, pick(row)) };
  };
  const [whole, prefix, rest] = [part(0), part(0, prefixColumns), part(prefixColumns)];

  const readKey = ({ bytes, keyAt, keyEnd }: RawEntry): Row => {
    const middle = keyEnd - keyAt < 4 ? Infinity : keyAt + 4 + bytes.readUInt32LE(keyAt);
    if (middle >= keyEnd) throw new Malformed('has a key with a wrong length of prefix');
    try {
      const first = prefix.read(bytes, rowStart(bytes, keyAt + 4, middle), middle);
      return { ...first, ...rest.read(bytes, rowStart(bytes, middle, keyEnd), keyEnd) };
    } catch (error) {
      throw error instanceof Misfit ? new Malformed(`has a key that does not fit its schema: ${error.message}`) : error;
    }
  };

  return {
    decode(stored) {
      const sink = new ByteSink();
      return stored.map((entry) => {
        const { bytes, valueAt, valueEnd } = entry;
        const writeValue = () => sink.append(bytes, rowStart(bytes, valueAt, valueEnd), valueEnd);
        return buildEntry(sink, () => whole.write(sink, readKey(entry)), valueAt === REMOVED ? undefined : writeValue);
      });
    },
    encode: (rows) =>
      encodeWith(rows, (sink, { bytes, keyAt, keyEnd }) => {
        const key = whole.read(bytes, keyAt, keyEnd);
        const start = sink.reserve(4);
        prefix.write(sink.uintLE(0, 1), key);
        sink.bytes.writeUInt32LE(sink.length - start - 4, start);
        rest.write(sink.uintLE(0, 1), key);
      }),
  };
}

function encodeWith(rows: readonly RawEntry[], writeKey: (sink: ByteSink, row: RawEntry) => unknown): RawEntry[] {
  const sink = new ByteSink(rows.reduce((sum, row) => sum + row.valueEnd - row.keyAt + 2, 0));
  return rows.map((row) => {
    const writeValue = () => sink.uintLE(0, 1).append(row.bytes, row.valueAt, row.valueEnd);
    return buildEntry(sink, () => writeKey(sink, row), writeValue);
  });
}

function rowStart(bytes: Buffer, start: number, end: number): number {
  if ((end - start) % 8 !== 1) throw new Malformed('has a record that is not a row');
  if (bytes[start] !== 0) throw new Unsupported(`row encoding ${bytes.readUInt8(start)}`);
  return start + 1;
}
