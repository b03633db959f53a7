import type { Stats } from 'node:fs';
import { InputFile } from '../input-file';
import { openReader } from '../read-rows';
import type { Row, RowReader } from '../row-reader';
import type { SourceBatch, SourceReader, SourceStart } from '../../source';
import { Schema } from '../values/schema';
import { holds, mayBeAppended, stampOf } from './change-check';
import { Listing, type SourceSettings } from './listing';
import { Ledger, type FileOffset, type FileState, type Stamp } from './offsets';
import { Tracker } from './tracker';

const DEFAULT_ROWS_PER_BATCH = 10_000;
/** These bound the size of an offset, and the memory of a batch of long rows. */
const MAX_FILES_PER_BATCH = 1000;
const MAX_TEXT_BYTES_PER_BATCH = 128 * 2 ** 20;

/** The file that is being read. It stays open from batch to batch. */
interface OpenFile {
  name: string;
  file: InputFile;
  reader: RowReader;
  /** As it was opened, which is as far as the reader goes. */
  stamp: Stamp;
}

type Read = NonNullable<FileOffset['read']>;

/** One run of a query over a file or a folder. */
export class FileCursor implements SourceReader<Row, FileOffset> {
  private readonly ledger: Ledger;
  private readonly schema: Schema;
  private readonly tracker: Tracker;
  private readonly recordedTypes = new Map<string, unknown>();
  /** The files still to look at, the next one last. The folder is listed again only when none is left. */
  private queue: { name: string; inode: number }[] = [];
  /** Names that led to another file than was listed. Each gets one new listing, since some file systems keep no inodes. */
  private readonly replaced = new Set<string>();
  private mustRelist = false;
  private current: OpenFile | undefined;

  private constructor(
    private readonly listing: Listing,
    private readonly settings: SourceSettings,
    private readonly start: SourceStart<FileOffset>,
    /** With `availableNow`, the one listing that there is, until it has been surveyed. */
    private available: ReadonlyMap<string, Stats> | undefined,
  ) {
    this.ledger = Ledger.after(start.offsets);
    this.schema = new Schema(settings);
    this.tracker = new Tracker(listing, this.ledger, settings, start.availableNow);
    for (const offset of start.offsets) this.restoreTypes(offset);
  }

  static async open(
    fileOrFolder: string,
    settings: SourceSettings,
    start: SourceStart<FileOffset>,
  ): Promise<FileCursor> {
    const listing = await Listing.of(fileOrFolder, settings);
    return new FileCursor(listing, settings, start, start.availableNow ? await listing.files() : undefined);
  }

  async next(): Promise<SourceBatch<Row, FileOffset> | undefined> {
    await this.checkCurrent();
    if (this.current === undefined && this.queue.length === 0) await this.survey();
    const { maxRowsPerBatch = DEFAULT_ROWS_PER_BATCH } = this.settings;
    const rows: Row[] = [];
    const read: Read = [];
    const room = { rows: maxRowsPerBatch, bytes: MAX_TEXT_BYTES_PER_BATCH };
    while (room.rows > 0 && room.bytes > 0 && read.length < MAX_FILES_PER_BATCH && !this.start.signal.aborted) {
      const open = this.current ?? (await this.openNext());
      if (open === undefined) break;
      const count = await fill(rows, open.reader, room);
      await this.account(open, count, read);
    }
    if (rows.length === 0 && this.mustRelist) return this.next();
    if (rows.length === 0 && !this.tracker.mustRecord) return undefined;
    this.tracker.mustRecord = false;
    const inferred = this.schema.inferred.filter(([name, type]) => this.recordedTypes.get(name) !== type);
    const offset = this.ledger.record(read, inferred);
    this.restoreTypes(offset);
    return { rows, offset };
  }

  async replay(offset: FileOffset): Promise<Row[]> {
    this.ledger.prepare(offset);
    this.restoreTypes(offset);
    const rows: Row[] = [];
    for (const state of offset.read ?? []) {
      const { name, position: to } = state;
      await using file = await InputFile.openIfExists(this.listing.pathOf(name));
      if (file === undefined || to === undefined || !(await holds(file, to))) {
        this.tracker.reportChange(name, file ? 'changed' : 'deleted');
        continue;
      }
      const { settings, schema } = this;
      const reader = await openReader({
        file,
        settings,
        schema,
        complete: true,
        from: this.ledger.get(name)?.position,
        to,
      });
      await fill(rows, reader, { rows: state.rows, bytes: Infinity });
      this.ledger.advance([state]);
    }
    return rows;
  }

  async close(): Promise<void> {
    const { current } = this;
    this.current = undefined;
    await current?.file[Symbol.asyncDispose]();
  }

  private restoreTypes({ inferred = [] }: FileOffset): void {
    this.schema.restore(inferred);
    for (const [name, type] of inferred) this.recordedTypes.set(name, type);
  }

  private async survey(): Promise<void> {
    const files = this.start.availableNow && !this.mustRelist ? this.available : await this.listing.files();
    this.available = undefined;
    if (!this.mustRelist) this.replaced.clear();
    this.mustRelist = false;
    if (files === undefined) return;
    const names = await this.tracker.survey(files);
    this.queue = names.reverse().map((name) => ({ name, inode: (files.get(name) as Stats).ino }));
  }

  /** If the open file was overwritten since the last batch, what the reader has at hand is stale, and it is opened anew. */
  private async checkCurrent(): Promise<void> {
    const { current } = this;
    const state = current && this.ledger.get(current.name);
    if (!current || !state) return;
    const { file, stamp } = current;
    const stats = await file.statsNow();
    const intact =
      (await this.tracker.changes.isIntact(file, state, stats)) ||
      (mayBeAppended(stamp, stats) && (await holds(file, state.position)));
    if (!intact) {
      await this.close();
      this.queue.push({ name: current.name, inode: stats.ino });
    } else if (stats.size === file.stats.size) {
      current.stamp = stampOf(stats);
    }
  }

  private async openNext(): Promise<OpenFile | undefined> {
    for (let listed = this.queue.pop(); listed !== undefined; listed = this.queue.pop()) {
      const { name } = listed;
      const file = await InputFile.openIfExists(this.listing.pathOf(name));
      if (file === undefined) continue;
      if (file.stats.ino !== listed.inode && !this.replaced.has(name)) {
        // Logs may have been rotated since the listing, and only a new one tells which file went where.
        await file[Symbol.asyncDispose]();
        this.replaced.add(name);
        this.mustRelist = true;
        this.queue = [];
        return undefined;
      }
      try {
        const stamp = stampOf(file.stats);
        const state = this.ledger.get(name);
        if (state && !(await this.tracker.changes.canResume(file, state))) this.tracker.reportChange(name, 'changed');
        await this.tracker.changes.remember(name, file);
        const { settings, schema } = this;
        const complete = this.tracker.isComplete(file.stats);
        const reader = await openReader({ file, settings, schema, complete, from: this.ledger.get(name)?.position });
        return (this.current = { name, file, reader, stamp });
      } catch (error) {
        await file[Symbol.asyncDispose]();
        throw error;
      }
    }
    return undefined;
  }

  /** Notes how far a file has got with the `rows` that it just gave, and lets go of it at its end. */
  private async account({ name, file, reader, stamp }: OpenFile, rows: number, read: Read): Promise<void> {
    const before = this.ledger.get(name);
    // A file that has given no row keeps no position: its header may yet turn out to be a title.
    const position = rows > 0 ? reader.position : before?.position;
    const state: FileState = { name, stamp, ...(position && { position }), done: reader.ended && !reader.unfinished };
    if (rows > 0) {
      read.push({ ...state, rows });
    } else {
      this.ledger.note(state);
      this.tracker.mustRecord ||= position !== undefined && state.done && before?.done === false;
    }
    if (!reader.ended) return;
    await this.close();
    this.tracker.reachedEnd(name, file.stats, reader.unfinished);
  }
}

/** Adds rows until the reader ends or `room` is used up, and gives their number. */
async function fill(rows: Row[], reader: RowReader, room: { rows: number; bytes: number }): Promise<number> {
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
