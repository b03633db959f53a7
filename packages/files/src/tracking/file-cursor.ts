import type { Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import type { InputFile } from '../input/input-file';
import { openReader } from '../readers/read-rows';
import type { FileReader, FileRow } from '../values/row-reader';
import { FileSchema, type Inferred } from '../values/schema';
import { bornOf, mayBeAppended, stampOf } from './change-check';
import { headOf } from './heads';
import { FolderListing, type Look, type SourceSettings } from './listing';
import { Ledger, reviseOffset, type FileOffset, type FileRead, type FileState, type Stamp } from './offsets';
import { BatchReplay } from './replay';
import { afterRows } from './row-search';
import { Tracker } from './tracker';

const DEFAULT_ROWS_PER_BATCH = 10_000;
/** These bound the size of an offset, and the memory of a batch of long rows. */
const MAX_FILES_PER_BATCH = 1000;
const MAX_TEXT_BYTES_PER_BATCH = 128 * 2 ** 20;

/** The file that is being read. It stays open from batch to batch. */
interface OpenFile {
  name: string;
  file: InputFile;
  reader: FileReader;
  /** As it was opened, which is as far as the reader goes. */
  stamp: Stamp;
  head: Buffer;
  /** The inode that its name led to at the last look. */
  inodeOfName: number;
}

/** Where a run begins. The engine's `SourceStart` explains the fields. */
interface CursorStart {
  readonly offsets: readonly FileOffset[];
  readonly availableNow: boolean;
  readonly signal: AbortSignal;
  readonly ownFolders?: readonly string[];
}

/** One run of a query over a file or a folder. It is the reader of the engine's `fileSource`. */
export class FileCursor {
  private readonly ledger: Ledger;
  private readonly schema: FileSchema;
  private readonly tracker: Tracker;
  private readonly recordedTypes = new Map<string, string>();
  /** The files still to look at, the next one last. The folder is listed again only when none is left. */
  private queue: [name: string, listed: Stats][] = [];
  /** Names that led to another file than was listed. Each gets one new listing in a batch, since some file systems keep no inodes. */
  private readonly replaced = new Set<string>();
  private mustRelist = false;
  private current: OpenFile | undefined;

  private constructor(
    private readonly listing: FolderListing,
    private readonly settings: SourceSettings,
    private readonly start: CursorStart,
    /** With `availableNow`, the one listing that there is, until it has been surveyed. */
    private available: Look | undefined,
  ) {
    this.ledger = Ledger.after(start.offsets);
    this.schema = new FileSchema(settings);
    this.tracker = new Tracker(listing, this.ledger, settings, this.schema, start.availableNow);
    for (const { inferred = [] } of start.offsets) this.schema.restore(inferred);
    this.unrecordedTypes();
  }

  static async open(fileOrFolder: string, settings: SourceSettings, start: CursorStart): Promise<FileCursor> {
    const listing = await FolderListing.of(fileOrFolder, settings, start.ownFolders ?? []);
    return new FileCursor(listing, settings, start, start.availableNow ? await listing.look() : undefined);
  }

  async next(): Promise<{ rows: FileRow[]; offset: FileOffset } | undefined> {
    await this.checkCurrent();
    if (this.current === undefined && this.queue.length === 0) await this.survey();
    const { maxRowsPerBatch = DEFAULT_ROWS_PER_BATCH } = this.settings;
    const rows: FileRow[] = [];
    const read: FileRead[] = [];
    const room = { rows: maxRowsPerBatch, bytes: MAX_TEXT_BYTES_PER_BATCH };
    while (room.rows > 0 && room.bytes > 0 && read.length < MAX_FILES_PER_BATCH && !this.start.signal.aborted) {
      const open = this.current ?? (await this.openNext());
      if (open === undefined) break;
      const count = await fill(rows, open.reader, room);
      await this.recordProgress(open, count, rows.at(-1), read);
    }
    if (rows.length === 0 && this.mustRelist) return this.next();
    this.replaced.clear();
    if (rows.length === 0 && !this.ledger.mustRecord) return undefined;
    return { rows, offset: this.ledger.record(read, this.unrecordedTypes()) };
  }

  async replay(offset: FileOffset, revise?: (offset: FileOffset) => void): Promise<FileRow[]> {
    this.ledger.prepare(offset);
    const replay = new BatchReplay(this.listing, this.ledger, this.tracker, this.settings, this.schema);
    await replay.run(offset);
    if (!replay.revised) {
      this.ledger.advance(replay.read);
    } else if (revise) {
      revise(reviseOffset(offset, this.ledger.record(replay.read, this.unrecordedTypes())));
    } else {
      // A source that wraps this one may not pass `revise` on. Then the next offset corrects the logged one.
      this.ledger.advance(replay.read);
      for (const { name } of offset.read ?? []) this.ledger.tell(name);
      this.ledger.mustRecord = true;
    }
    return replay.rows;
  }

  reads(path: string): Promise<boolean> {
    return this.listing.includes(path);
  }

  async close(): Promise<void> {
    const { current } = this;
    this.current = undefined;
    await current?.file[Symbol.asyncDispose]();
  }

  /** What has been inferred since the last call. */
  private unrecordedTypes(): Inferred {
    const changed = this.schema.inferred.filter((column) => this.recordedTypes.get(column[0]) !== column.join());
    for (const column of changed) this.recordedTypes.set(column[0], column.join());
    return changed;
  }

  private async survey(): Promise<void> {
    const look = this.start.availableNow && !this.mustRelist ? this.available : await this.listing.look();
    this.available = undefined;
    this.mustRelist = false;
    if (look !== undefined) this.queue = (await this.tracker.survey(look)).reverse();
  }

  /** Files may have been rotated since the listing, and only a new one tells which went where. */
  private relist(): void {
    this.mustRelist = true;
    this.queue = [];
  }

  /** If the open file was edited since the last batch, what the reader has at hand is stale, and it is opened anew. */
  private async checkCurrent(): Promise<void> {
    const { current } = this;
    const state = current && this.ledger.get(current.name);
    if (!current || !state) return;
    const { file, stamp } = current;
    const stats = await file.statsNow();
    if (
      !(await this.tracker.moves.changes.isAsOpened(file, state, stamp, stats)) ||
      (await this.isSuperseded(current, state))
    ) {
      await this.close();
      this.tracker.moves.changes.forget(current.name);
      this.relist();
    } else if (stats.size === file.stats.size) {
      current.stamp = stampOf(stats);
    }
  }

  /** Whether an editor has put another version in the open file's place. A rotated or deleted one is read to its end. */
  private async isSuperseded(current: OpenFile, state: FileState): Promise<boolean> {
    const inode = (await this.listing.statAll([current.name])).get(current.name)?.ino ?? current.inodeOfName;
    if (inode === current.inodeOfName) return false;
    current.inodeOfName = inode;
    return (await this.tracker.moves.homeOf(state)) === 'holds';
  }

  private async openNext(): Promise<OpenFile | undefined> {
    for (let next = this.queue.pop(); next !== undefined; next = this.queue.pop()) {
      const [name, listed] = next;
      const file = await this.listing.open(name);
      try {
        this.current = await this.begin(name, file, listed);
      } finally {
        if (this.current === undefined) await file?.[Symbol.asyncDispose]();
      }
      if (this.current) return this.current;
    }
    return undefined;
  }

  private async begin(name: string, file: InputFile | undefined, listed: Stats): Promise<OpenFile | undefined> {
    const { settings, schema, tracker, ledger } = this;
    const stamp = file && stampOf(file.stats);
    const state = ledger.get(name);
    const resumes = file && (state === undefined || (await tracker.moves.changes.canResume(file, state)));
    if (!(resumes && this.isAsListed(file.stats, listed)) && !this.replaced.has(name)) {
      this.replaced.add(name);
      this.relist();
      return undefined;
    }
    if (file === undefined || stamp === undefined) return undefined;
    if (state && !resumes) await tracker.moves.reportChange(file, state);
    await tracker.moves.changes.remember(name, file);
    const complete = tracker.isComplete(file.stats);
    const reader = await openReader({ file, settings, schema, complete, from: ledger.get(name)?.position });
    return { name, file, reader, stamp, head: await headOf(file), inodeOfName: file.stats.ino };
  }

  private isAsListed(stats: Stats, listed: Stats): boolean {
    return (
      mayBeAppended(stampOf(listed), stats) && (!this.listing.hasBirthTimes || stats.birthtimeMs === listed.birthtimeMs)
    );
  }

  /** Notes how far a file has got with the `rows` that it just gave, and lets go of it at its end. */
  private async recordProgress(
    open: OpenFile,
    rows: number,
    lastRow: FileRow | undefined,
    read: FileRead[],
  ): Promise<void> {
    const { name, file, reader, stamp } = open;
    const head = crc32(open.head);
    const before = this.ledger.get(name);
    const done = reader.ended && !reader.unfinished;
    const state: FileState = { ...before, name, stamp, done, born: bornOf(file.stats), head, gone: undefined };
    if (rows > 0) {
      const after = afterRows(state, reader.position, rows, lastRow as FileRow);
      read.push(after);
      if (before?.position === undefined) this.tracker.repeats.check(after, open.head);
    } else {
      // A file that has given no row keeps no position: its header may yet turn out to be a title.
      this.ledger.note(state);
      this.ledger.mustRecord ||= before?.position !== undefined && (before.gone === true || (done && !before.done));
    }
    if (!reader.ended) return;
    await this.close();
    this.tracker.reachedEnd(name, file.stats, reader.unfinished);
  }
}

/** Adds rows until the reader ends or `room` is used up, and gives their number. */
async function fill(rows: FileRow[], reader: FileReader, room: { rows: number; bytes: number }): Promise<number> {
  const before = rows.length;
  while (!reader.ended && room.rows > 0 && room.bytes > 0) {
    const bytesBefore = reader.position?.bytes ?? 0;
    const some = (await reader.read(room.rows)).rows;
    for (const row of some) rows.push(row);
    room.rows -= some.length;
    room.bytes -= (reader.position?.bytes ?? 0) - bytesBefore;
  }
  return rows.length - before;
}
