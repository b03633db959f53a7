import { TABLES, toBytes, type Bytes, type Row, type Table, type Write } from '@statekeep/core';
import { isChunkKey, noRows, RowUnpacker } from '@statekeep/core/for-checkpoint';
import { Budget } from '@statekeep/core/for-packages';
import type { CheckpointFiles } from '../storage/checkpoint-files';
import { encodeFrames, Frame, FrameReader, Kind, MissingFile, PREAMBLE_BYTES, sizeOf } from './frames';
import { NumberedLog } from './numbered-log';

// A store's folder is a numbered log. `<n>.delta` is its nth write, and `<n>.snapshot` holds the entries and the history as of that write or later.
// Both are a header frame, frames of rows, and an end frame. A delta also has a frame for each large chunk of history:
// those are seldom read, so they stay in the delta, and the row holds a pointer to them.

export const STATE_FOLDER = 'state';

/** A place in the log. */
export interface LogPosition {
  readonly number: number;
  /** Random, so that a record is told from any other that has had its number. */
  readonly id: string;
  readonly parent: string;
  /** The cost of replaying the log up to here, which decides when to snapshot. */
  readonly weight: number;
  /** Those that have rows, each with the number of the delta that began it. */
  readonly generations: Readonly<Record<string, number>>;
  readonly head: Bytes | undefined;
}

export const START: LogPosition = { number: 0, id: '', parent: '', weight: 0, generations: {}, head: undefined };

/** The first delta that the rows at a position depend on. What came before it has been discarded. */
export function originOf({ number, generations }: LogPosition): number {
  return Math.min(number, ...Object.values(generations));
}

export function holdsNoRows({ generations }: LogPosition): boolean {
  return Object.keys(generations).length === 0;
}

export type RowChanges = Pick<Write, 'generation' | 'rows' | 'discard'>;

export interface Delta {
  readonly position: LogPosition;
  readonly changes: RowChanges;
}

export interface LogListing {
  /** Both ascend. */
  readonly deltas: readonly number[];
  readonly snapshots: readonly number[];
}

/** It is 0 for an empty log. A snapshot counts, since it shows that the delta with its number was written. */
export function lastNumberIn({ deltas, snapshots }: LogListing): number {
  return Math.max(deltas.at(-1) ?? 0, snapshots.at(-1) ?? 0);
}

interface Header {
  readonly position: LogPosition;
  readonly generation?: string;
  readonly discard?: readonly string[];
}

interface End {
  /** How many frames lie between the header and the end. */
  readonly frames: number;
  /** Of a snapshot: rows were read while the log grew to here, so it is exact only once replayed that far. */
  readonly through?: number;
}

const INLINE = 'i';
const POINTER = 'p';
const MAX_INLINE_BYTES = 1024;
const HEADER_READ_BYTES = 4096;
/** Even an empty delta costs a request to replay. */
const MIN_DELTA_WEIGHT = 32 * 1024;

/** The files of one store's log, and their format. */
export class LogFolder {
  readonly path: string;
  readonly deltas: NumberedLog<LogPosition>;

  constructor(
    readonly files: CheckpointFiles,
    store: string,
  ) {
    this.path = `${STATE_FOLDER}/${store}`;
    this.deltas = new NumberedLog(files, {
      pathOf: (number) => this.deltaPath(number),
      read: (number) => this.positionIn(this.deltaPath(number)),
      idOf: ({ id }) => id,
      lastNumber: async () => lastNumberIn(await this.list()) || undefined,
      // Only a log with a snapshot is pruned, and an erasure that takes the snapshots takes this delta too.
      startsLog: async (first) => (await this.list()).snapshots.length === 0 && (await this.deltas.holds(first)),
      missing: (number) => new MissingFile(files, this.deltaPath(number)),
    });
  }

  get isErasable(): boolean {
    return this.files.removeFolder !== undefined;
  }

  deltaPath(number: number): string {
    return `${this.path}/${number}.delta`;
  }

  snapshotPath(number: number): string {
    return `${this.path}/${number}.snapshot`;
  }

  async list(): Promise<LogListing> {
    const names = await this.files.list(this.path);
    const numbers = (pattern: RegExp) =>
      names.flatMap((name) => (pattern.test(name) ? parseInt(name, 10) : [])).sort((a, b) => a - b);
    return { deltas: numbers(/^[1-9]\d*\.delta$/), snapshots: numbers(/^[1-9]\d*\.snapshot$/) };
  }

  /** Reads just the header of a delta or a snapshot. */
  async positionIn(path: string): Promise<LogPosition | undefined> {
    try {
      return (await readHeader(new FrameReader(this.files, path, HEADER_READ_BYTES), path)).position;
    } catch (error) {
      if (error instanceof MissingFile) return undefined;
      throw error;
    }
  }

  /** The delta that follows `previous`, as its file and as the working copy takes it. */
  encodeDelta(previous: LogPosition, id: string, write: Write): Delta & { content: Buffer } {
    const { generation, discard } = write;
    const stateFrames = (['entries', 'expiry'] as const).flatMap((table) =>
      rowsFrames(generation, table, write.rows[table]),
    );
    const blobFrames = write.rows.history.flatMap(([key, value]): Frame[] =>
      value !== undefined && staysInDelta(key, value) ? [new Frame(Kind.Blob, value)] : [],
    );
    const hasRows = TABLES.some((table) => write.rows[table].length > 0);
    const begun = { ...(hasRows && { [generation]: previous.number + 1 }), ...previous.generations };
    const position: LogPosition = {
      number: previous.number + 1,
      id,
      parent: previous.id,
      weight: previous.weight + Math.max(MIN_DELTA_WEIGHT, sizeOf(stateFrames) + sizeOf(blobFrames)),
      generations: Object.fromEntries(Object.entries(begun).filter(([one]) => !discard.includes(one))),
      head: write.head,
    };
    const header = jsonFrame(Kind.Header, { position, generation, discard } satisfies Header);

    let offset = PREAMBLE_BYTES + header.size;
    const history = write.rows.history.map(([key, value]): Row => {
      if (value === undefined) return [key, undefined];
      if (!staysInDelta(key, value)) return [key, INLINE + value];
      const { size } = new Frame(Kind.Blob, value);
      offset += size;
      return [key, `${POINTER}${position.number}:${offset - size}:${size}`];
    });
    const body = [...blobFrames, ...stateFrames, ...rowsFrames(generation, 'history', history)];
    const content = encodeFrames([header, ...body, jsonFrame(Kind.End, { frames: body.length } satisfies End)], true);
    return { position, changes: { generation, discard, rows: { ...write.rows, history } }, content };
  }

  async readDelta(number: number): Promise<Delta> {
    return (await this.openDelta(number))();
  }

  /** Fetches a delta's first block, and returns the function that reads it. Until that is called the heap holds no row of it. */
  async openDelta(number: number): Promise<() => Promise<Delta>> {
    const path = this.deltaPath(number);
    const reader = new FrameReader(this.files, path);
    const { position, generation = '', discard = [] } = await readHeader(reader, path);
    return async () => {
      const rows = noRows();
      await readBody(reader, (_, table, found) => {
        rows[table] = rows[table].concat(found);
      });
      return { position, changes: { generation, discard, rows } };
    };
  }

  /** The value that a `history` row stands for. */
  async resolve(stored: Bytes): Promise<Bytes> {
    if (stored.startsWith(INLINE)) return stored.slice(1);
    const [number = 0, offset, size] = stored.slice(1).split(':').map(Number);
    return toBytes(await new FrameReader(this.files, this.deltaPath(number), size, offset).expect(Kind.Blob));
  }

  /** Returns the snapshot's size. `through` is asked once all pages are read. */
  async writeSnapshot(position: LogPosition, pages: AsyncIterable<TablePage>, through: () => number): Promise<number> {
    let size = 0;
    const counted = (content: Buffer) => ((size += content.length), content);
    async function* content(): AsyncGenerator<Buffer> {
      yield counted(encodeFrames([jsonFrame(Kind.Header, { position } satisfies Header)], true));
      let frames = 0;
      for await (const { generation, table, rows } of pages) {
        const body = rowsFrames(generation, table, rows);
        frames += body.length;
        yield counted(encodeFrames(body, false));
      }
      yield counted(encodeFrames([jsonFrame(Kind.End, { frames, through: through() } satisfies End)], false));
    }
    await this.files.create(this.snapshotPath(position.number), content());
    return size;
  }

  async readSnapshot(
    number: number,
    onPage: (page: TablePage) => void | Promise<void>,
  ): Promise<{ position: LogPosition; through: number }> {
    const path = this.snapshotPath(number);
    const reader = new FrameReader(this.files, path);
    const { position } = await readHeader(reader, path);
    const { through = number } = await readBody(reader, (generation, table, rows) =>
      onPage({ generation, table, rows }),
    );
    return { position, through };
  }
}

export interface TablePage {
  readonly generation: string;
  readonly table: Table;
  readonly rows: readonly Row[];
}

/** The delta that a `history` row points into, if any. */
export function deltaBehind(stored: Bytes | undefined): number | undefined {
  return stored?.startsWith(POINTER) === true ? parseInt(stored.slice(1), 10) : undefined;
}

/** Version records never do: commits read them, and one lost delta must not stop those. */
function staysInDelta(key: Bytes, value: Bytes): boolean {
  return isChunkKey(key) && value.length > MAX_INLINE_BYTES;
}

/** Every string in these is ASCII or `Bytes`, so the JSON is `Bytes` too. */
function jsonFrame(kind: Kind, content: object): Frame {
  return new Frame(kind, JSON.stringify(content));
}

/** The payload is the table's index, the generation's length, the generation, and the packed rows. */
function rowsFrames(generation: string, table: Table, rows: readonly Row[]): Frame[] {
  return rows.length === 0
    ? []
    : [new Frame(Kind.Rows, String.fromCharCode(TABLES.indexOf(table), generation.length) + generation, rows)];
}

async function readHeader(reader: FrameReader, path: string): Promise<Header> {
  const header = JSON.parse(toBytes(await reader.expect(Kind.Header))) as Header;
  const isDelta = header.generation !== undefined;
  if (!path.endsWith(`/${header.position.number}.${isDelta ? 'delta' : 'snapshot'}`))
    throw reader.damaged('holds the content of another file');
  return header;
}

async function readBody(
  reader: FrameReader,
  onRows: (generation: string, table: Table, rows: Row[]) => void | Promise<void>,
): Promise<End> {
  for (let frames = 0; ; frames++) {
    const { kind, payload } = await reader.next();
    if (kind === Kind.End) {
      const end = JSON.parse(toBytes(payload)) as End;
      if (end.frames !== frames) throw reader.damaged('lacks some of its parts');
      return end;
    }
    if (kind === Kind.Rows) {
      const start = 2 + payload.readUInt8(1);
      const [generation, table] = [toBytes(payload, 2, start), TABLES[payload.readUInt8(0)] as Table];
      // The format sets no limit to a frame.
      for (const rows = new RowUnpacker(payload.subarray(start)); !rows.done;)
        await onRows(generation, table, rows.take(new Budget()));
    }
  }
}
