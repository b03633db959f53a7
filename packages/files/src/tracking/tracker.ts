import type { Stats } from 'node:fs';
import { cutShort } from '../readers/read-rows';
import { placeOf } from '../refusal';
import type { Unfinished } from '../values/row-reader';
import type { FileSchema } from '../values/schema';
import { isUnchanged } from './change-check';
import { Copies } from './copies';
import { derivationOf, sortKey } from './file-names';
import { aliasesAmong, noteLinks } from './links';
import type { Files, FolderListing, Look, SourceSettings } from './listing';
import { Moves } from './moves';
import { unread, type Ledger } from './offsets';
import { RepeatWarnings } from './repeat-warnings';
import { RotatedLogs } from './rotated-logs';

/** A file that is gone for a moment, as while an editor saves it, must not come back as new. */
const REMEMBERED_DELETIONS = 1000;
/** After this long with no write, a file is not taken to be on its way any more. */
const QUIET_MS = 60_000;

/**
 * Decides which files are to be read, at each look at the folder. It drops links, has `Moves` carry the positions of
 * renamed files over, adds the `RotatedLogs` that have unread rows, and leaves out `Copies`.
 */
export class Tracker {
  readonly moves: Moves;
  readonly repeats: RepeatWarnings;
  private readonly rotatedLogs: RotatedLogs;
  private readonly copies: Copies;
  /** Files whose end is not written yet. */
  private readonly waiting = new Map<string, Unfinished>();

  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
    private readonly settings: SourceSettings,
    schema: FileSchema,
    private readonly availableNow: boolean,
  ) {
    this.rotatedLogs = new RotatedLogs(listing, ledger);
    const isBeingWritten = (stats: Stats): boolean => !this.isComplete(stats) && Date.now() - stats.mtimeMs < QUIET_MS;
    this.copies = new Copies(listing, ledger, settings, schema, isBeingWritten);
    this.moves = new Moves(listing, ledger, settings, schema, this.copies, this.rotatedLogs, isBeingWritten);
    this.repeats = new RepeatWarnings(listing, ledger, settings);
  }

  /** The files that may have new rows, in the order in which to read them. */
  async survey(look: Look): Promise<[string, Stats][]> {
    const { ledger } = this;
    const followed = await this.listing.statAll(look.others.filter((name) => ledger.get(name)?.followed));
    const files = new Map([...look.inputs, ...followed]);
    const logs = await this.rotatedLogs.among(look.others, look.inputs);
    const aliases = aliasesAmong(new Map([...files, ...logs]), look.symlinks, ledger);
    for (const name of aliases.keys()) {
      if (ledger.get(name)?.stamp[0] === (files.get(name) ?? logs.get(name))?.ino) this.moves.forget(name);
      files.delete(name);
      logs.delete(name);
    }
    this.copies.releaseOrphans();

    const { moved, absent } = await this.moves.follow(files, logs, aliases, look);
    for (const name of files.keys()) if (!look.inputs.has(name) && !this.isFollowed(name)) files.delete(name);
    await this.followLogs(logs, files);
    for (const name of look.others) if (!files.has(name) && !aliases.has(name)) this.listing.warnOfUnread(name);
    noteLinks(aliases, ledger);
    this.forgetGone(files);
    this.copies.releaseUnrotated(files);

    const due = [...files].filter(([name, stats]) => !absent.has(name) && this.needsLook(name, stats));
    if (due.length === 0) return due;
    this.repeats.refresh(files);
    const names = due.map(([name]) => name);
    const skipped = await this.copies.skip(names, files);
    ledger.mustRecord ||= [...skipped].some((name) => ledger.get(name)?.copyOf !== undefined && ledger.isUntold(name));
    return this.oldLogsFirst(
      due.filter(([name]) => !skipped.has(name)),
      moved,
    );
  }

  isComplete({ mtimeMs }: Stats): boolean {
    const { completeAfterMs = this.availableNow ? 0 : Infinity } = this.settings;
    return Math.max(0, Date.now() - mtimeMs) >= completeAfterMs;
  }

  /** Takes note of a file that has been read as far as it can be. */
  reachedEnd(name: string, stats: Stats, unfinished: Unfinished | undefined): void {
    if (unfinished === undefined) {
      this.waiting.delete(name);
      return;
    }
    if (!unfinished.lastLine && this.isComplete(stats)) throw cutShort(unfinished);
    this.waiting.set(name, unfinished);
    this.warnOfWaiting(unfinished, stats);
  }

  private isFollowed(name: string): boolean {
    return this.ledger.get(name)?.followed === true;
  }

  /** Adds to `files` the rotated logs that have unread rows, and those that are the first step of a copytruncate. */
  private async followLogs(logs: Files, files: Files): Promise<void> {
    const unfollowed = new Map([...logs].filter(([name]) => !files.has(name)));
    const follow = (name: string): void => {
      this.ledger.note({ ...unread(name), followed: true });
      files.set(name, unfollowed.get(name) as Stats);
      unfollowed.delete(name);
    };
    for (const [name, stats] of unfollowed)
      if (this.rotatedLogs.isNew(name, stats) && (await this.copies.isBeingRotated(name, files))) follow(name);
    for (const name of await this.rotatedLogs.unseenAmong(unfollowed)) {
      follow(name);
      this.settings.warn(
        `${placeOf(this.listing.pathOf(name))} is taken for a log that was filled and rotated between two looks, and is read.`,
      );
    }
    for (const name of this.rotatedLogs.unmarkedAmong(files))
      this.ledger.note({ ...(this.ledger.get(name) ?? unread(name)), followed: true });
  }

  private forgetGone(files: Files): void {
    for (const name of this.waiting.keys()) if (!files.has(name)) this.waiting.delete(name);
    const gone = this.ledger.all().filter(({ name }) => !files.has(name));
    for (const { name, position } of gone) if (position === undefined) this.moves.forget(name);
    // An empty folder may be a volume that is not mounted yet.
    if (files.size > 0) for (const { name } of gone.slice(0, -REMEMBERED_DELETIONS)) this.moves.forget(name);
  }

  private needsLook(name: string, stats: Stats): boolean {
    const state = this.ledger.get(name);
    if (state === undefined || !isUnchanged(state.stamp, stats)) return true;
    const unfinished = state.done ? undefined : this.waiting.get(name);
    if (unfinished === undefined) return !state.done;
    this.warnOfWaiting(unfinished, stats);
    return this.isComplete(stats);
  }

  /** By their names alone, the rest of a rotated log would come after its successor, and be late for a watermark. */
  private oldLogsFirst(due: [string, Stats][], moved: ReadonlySet<string>): [string, Stats][] {
    const isOld = ([name]: [string, Stats]): boolean => {
      const { origin, by } = derivationOf(name);
      const state = this.ledger.get(name);
      if (state?.followed) return true;
      return by === 'rotation' && (moved.has(origin) || state?.position !== undefined);
    };
    const old = due.filter(isOld);
    if (old.length === 0) return due;
    old.sort(([a, first], [b, second]) => first.mtimeMs - second.mtimeMs || (sortKey(a) < sortKey(b) ? 1 : -1));
    return [...old, ...due.filter((file) => !isOld(file))];
  }

  private warnOfWaiting({ problem }: Unfinished, stats: Stats): void {
    if (!this.availableNow && Date.now() - stats.mtimeMs < QUIET_MS) return;
    const remedy = this.isComplete(stats)
      ? ''
      : ' If a last line only lacks its line end, add one or set completeAfterMs.';
    this.settings.warn(`${problem}, so that part waits.${remedy}`);
  }
}
