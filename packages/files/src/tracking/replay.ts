import { Content } from '../input/content';
import { openReader } from '../readers/read-rows';
import { placeOf } from '../refusal';
import type { FileReader, FileRow, ReadContext } from '../values/row-reader';
import type { FileSchema } from '../values/schema';
import { reportDeletion } from './change-policy';
import { derivationOf } from './file-names';
import { identityOf } from './heads';
import type { Files, FolderListing, SourceSettings } from './listing';
import type { FileOffset, FileRead, FileState, Ledger } from './offsets';
import { afterRows, findLast, findRow } from './row-search';
import type { Tracker } from './tracker';

/** Reads a logged batch again, from wherever its files are now, and as they are now if its rows were mended. */
export class BatchReplay {
  readonly rows: FileRow[] = [];
  /** What was read this time. */
  readonly read: FileRead[] = [];
  revised = false;
  private folder: { all: Files; inputs: Files } | undefined;

  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
    private readonly tracker: Tracker,
    private readonly settings: SourceSettings,
    private readonly schema: FileSchema,
  ) {}

  async run({ read = [], inferred = [] }: FileOffset): Promise<void> {
    const names: (string | undefined)[] = [];
    for (const logged of read) {
      const name = await this.locate(logged, true);
      names.push(name === undefined || (await this.hasGrownLastCell(name, logged)) ? undefined : name);
    }
    this.revised = names.includes(undefined);
    const asLogged = this.schema.copy();
    asLogged.restore(inferred);
    // The value that was mended may be what gave its column the wrong type.
    if (!this.revised) this.schema.restore(inferred);
    for (const [index, logged] of read.entries()) {
      const name = names[index];
      await (name === undefined ? this.readMended(logged, asLogged) : this.readAgain(name, logged));
    }
  }

  /** Filling in the last cell of the last row leaves all that was read as it was. */
  private async hasGrownLastCell(name: string, { position }: FileState): Promise<boolean> {
    if (position?.layout.format !== 'csv') return false;
    await using file = await this.listing.open(name);
    const next =
      file && (await new Content(file, position.bytes, position.bytes + 256).read(256).catch(() => undefined));
    return /^[\0 \t]*[^\0\s]/.test(next?.toString('latin1') ?? '');
  }

  private async readAgain(name: string, logged: FileRead): Promise<void> {
    await using file = await this.listing.open(name);
    if (file === undefined) {
      this.goWithout(logged);
      return;
    }
    const { settings, schema } = this;
    const from = this.ledger.get(logged.name)?.position;
    await this.take(
      await openReader({ file, settings, schema, complete: true, from, to: logged.position }),
      logged.rows,
    );
    this.read.push(logged);
  }

  private async readMended(logged: FileRead, asLogged: FileSchema): Promise<void> {
    const { settings, schema, ledger, tracker } = this;
    const before = ledger.get(logged.name);
    const start = { ...logged, position: before?.position, head: before?.head, done: false };
    const name = await this.locate(start, false);
    await using file = await this.listing.open(name ?? logged.name);
    if (file === undefined || (name === undefined && file.stats.size === 0)) {
      this.goWithout(logged);
      return;
    }
    if (name === undefined && before?.position) {
      await tracker.moves.reportChange(file, before);
      if (ledger.get(logged.name) === undefined) return;
    }
    settings.warn(
      `${placeOf(file.path)} was changed in rows of a batch that had not committed, which runs again with them as they are. A sink that has kept the batch's earlier output still has the old ones.`,
    );

    const state = ledger.get(logged.name);
    const from = state?.position;
    const reading = { file, settings, complete: tracker.isComplete(file.stats), from };
    const count = await this.rowsToEndOf(logged, { ...reading, schema: asLogged });
    const reader = await openReader({ ...reading, schema });
    const rows = await this.take(reader, count);
    // With nothing to know the file by, this may be a new log, and the mended one a rotated one.
    if (from === undefined) tracker.moves.rotatedLogs.noteRotation(logged.stamp, `${logged.name}.1`);
    if (rows === 0) return;
    const done = reader.ended && !reader.unfinished;
    const mended = { ...state, ...(await identityOf(file)), name: logged.name, done, gone: undefined };
    this.read.push(afterRows(mended, reader.position, rows, this.rows.at(-1) as FileRow));
  }

  /** The batch has to end where it did. A row that moved into it would never reach a sink that ignores a repeated batch. */
  private async rowsToEndOf({ rows, last, stamp, position, name }: FileRead, reading: ReadContext): Promise<number> {
    const end = await findRow(reading, rows, last);
    if (end.last === last && end.count > 0) return end.count;
    if (position !== undefined && position.layout.format !== 'parquet' && !name.endsWith('.gz')) {
      // If only the batch's own rows were edited, as many bytes follow it as before.
      const bytes = reading.file.stats.size - (stamp[1] - position.bytes);
      const found = await findLast(reading, (one) => one.count > rows || (one.position?.bytes ?? 0) > bytes);
      if (found.position?.bytes === bytes) return found.count;
    }
    return rows;
  }

  private goWithout({ name }: FileRead): void {
    reportDeletion(this.listing.pathOf(name), this.settings);
    this.revised = true;
    const before = this.ledger.get(name);
    if (before?.position) this.tracker.moves.noteGone(before);
  }

  /** The name of the file that holds what `state` has read. For the `whole` batch, a backup is only a last resort. */
  private async locate(state: FileState, whole: boolean): Promise<string | undefined> {
    // The stamp is of the batch's end, so it cannot vouch for the content.
    const unstamped: FileState = { ...state, stamp: [0, 0, 0, 0] };
    const home = await this.tracker.moves.homeOf(unstamped);
    if (home === 'holds' && whole) return state.name;
    if (this.folder === undefined) {
      const { inputs, others } = await this.listing.look();
      this.folder = { inputs, all: new Map([...inputs, ...(await this.listing.statAll(others))]) };
    }
    const { all, inputs } = this.folder;
    const isBackup = (name: string): boolean => derivationOf(name).by === 'backup' || name.endsWith('.old');
    const isMended = home !== 'vacant' && (!whole || (await this.startsAtHome(state.name)));
    const candidates = [...all].filter(
      ([name, stats]) =>
        !(isMended && isBackup(name)) && (state.position ?? this.tracker.moves.successors.isSameFile(state, stats)),
    );
    const moves = await this.tracker.moves.successors.find(
      [{ state, home, replaced: all.has(state.name) }],
      new Map(candidates),
      inputs,
    );
    return moves.get(state) ?? (home === 'holds' ? state.name : undefined);
  }

  private async startsAtHome(name: string): Promise<boolean> {
    const before = this.ledger.get(name);
    return before === undefined || (await this.tracker.moves.homeOf({ ...before, stamp: [0, 0, 0, 0] })) === 'holds';
  }

  private async take(reader: FileReader, count: number): Promise<number> {
    const before = this.rows.length;
    while (!reader.ended && this.rows.length - before < count)
      for (const row of (await reader.read(count - (this.rows.length - before))).rows) this.rows.push(row);
    return this.rows.length - before;
  }
}
