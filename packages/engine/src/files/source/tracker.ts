import type { Stats } from 'node:fs';
import { StateStoreError } from '@statekeep/core';
import { InputFile } from '../input-file';
import { cutShort } from '../read-rows';
import { placeOf } from '../refusal';
import type { Unfinished } from '../row-reader';
import { ChangeCheck, holds, isUnchanged, mayBeAppended } from './change-check';
import type { Listing, SourceSettings } from './listing';
import type { FileState, Ledger } from './offsets';
import { startAlike, twinOf } from './twins';

/** A file that is gone for a moment, as while an editor saves it, must not come back as new. */
const REMEMBERED_DELETIONS = 1000;
const WARN_OF_WAITING_AFTER_MS = 60_000;

/** Decides what it means that files have appeared, grown, changed, moved or gone. */
export class Tracker {
  readonly changes = new ChangeCheck();
  /** Something was learned that a restart must know, even if no row comes with it. */
  mustRecord = false;
  /** Files whose end is not written yet. */
  private readonly waiting = new Map<string, Unfinished>();

  constructor(
    private readonly listing: Listing,
    private readonly ledger: Ledger,
    private readonly settings: SourceSettings,
    private readonly availableNow: boolean,
  ) {}

  /** The names of the files that may have new rows, or may have been changed. */
  async survey(files: ReadonlyMap<string, Stats>): Promise<string[]> {
    await this.followRenames(files);
    this.noteDeletions(files);
    const names: string[] = [];
    for (const [name, stats] of files)
      if (this.needsLook(name, stats) && !(await this.isCopy(name, files))) names.push(name);
    return names;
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

  /** Throws, unless changes are allowed: then the file counts as new from here on. */
  reportChange(name: string, change: 'changed' | 'deleted'): void {
    const place = placeOf(this.listing.pathOf(name));
    const problem =
      change === 'changed'
        ? `${place} was changed after it was read`
        : `${place} was deleted before all its rows were processed`;
    if (this.settings.allowChanges !== true) {
      const remedy =
        change === 'changed'
          ? 'Put it back as it was, and add rows only at its end or in a new file. To have it read again from its start, set allowChanges.'
          : 'Put it back, or set allowChanges to go on without them.';
      throw new StateStoreError('INVALID_ARGUMENT', `${problem}. ${remedy}`);
    }
    this.settings.warn(`${problem}, so ${change === 'changed' ? 'it is read again from its start' : 'they are lost'}.`);
    this.forget(name);
    this.mustRecord = true;
  }

  private needsLook(name: string, stats: Stats): boolean {
    const state = this.ledger.get(name);
    if (state === undefined || !isUnchanged(state.stamp, stats)) return true;
    const unfinished = this.waiting.get(name);
    if (unfinished === undefined) return !state.done;
    this.warnOfWaiting(unfinished, stats);
    return this.isComplete(stats);
  }

  /** While a file is being zipped or unzipped it is there twice. The one that has given rows counts, or else the plain one. */
  private async isCopy(name: string, files: ReadonlyMap<string, Stats>): Promise<boolean> {
    const twin = twinOf(name);
    if (!files.has(twin) || this.hasGivenRows(name) || !(this.hasGivenRows(twin) || name.endsWith('.gz'))) return false;
    const [path, twinPath] = [this.listing.pathOf(name), this.listing.pathOf(twin)];
    if (!(await startAlike(path, twinPath))) return false;
    this.settings.warn(`${placeOf(path)} is taken for a copy of ${placeOf(twinPath)}, and waits while both exist.`);
    return true;
  }

  private hasGivenRows(name: string): boolean {
    return this.ledger.get(name)?.position !== undefined;
  }

  private warnOfWaiting({ problem }: Unfinished, stats: Stats): void {
    if (!this.availableNow && Date.now() - stats.mtimeMs < WARN_OF_WAITING_AFTER_MS) return;
    const remedy = this.isComplete(stats)
      ? ''
      : ' If a last line only lacks its line end, add one or set completeAfterMs.';
    this.settings.warn(`${problem}, so that part waits.${remedy}`);
  }

  /** A file keeps its position under a new name, as when a log is rotated or zipped. Otherwise its rows would count twice. */
  private async followRenames(files: ReadonlyMap<string, Stats>): Promise<void> {
    const left = this.ledger.all().filter(({ name, stamp, position }) => position && files.get(name)?.ino !== stamp[0]);
    const byInode = new Map(left.map((state) => [state.stamp[0], state]));
    const moves: [FileState, string][] = [];
    for (const [name, stats] of files) {
      const state = this.renamedFrom(byInode.get(stats.ino), name, stats) ?? this.zippedFrom(name, files);
      if (state === undefined) continue;
      // A new file can get the inode of a deleted one.
      await using file = await InputFile.openIfExists(this.listing.pathOf(name));
      if (file && (await holds(file, state.position))) moves.push([state, name]);
    }
    for (const [state] of moves) this.forget(state.name);
    for (const [state, name] of moves) this.ledger.note({ ...state, name });
    this.mustRecord ||= moves.length > 0;
  }

  private renamedFrom(state: FileState | undefined, name: string, stats: Stats): FileState | undefined {
    return state && mayBeAppended(state.stamp, stats) && this.ledger.get(name)?.stamp[0] !== stats.ino
      ? state
      : undefined;
  }

  private zippedFrom(name: string, files: ReadonlyMap<string, Stats>): FileState | undefined {
    const twin = twinOf(name);
    return this.hasGivenRows(twin) && !this.hasGivenRows(name) && !files.has(twin) ? this.ledger.get(twin) : undefined;
  }

  private noteDeletions(files: ReadonlyMap<string, Stats>): void {
    const gone = this.ledger.all().filter(({ name }) => !files.has(name));
    for (const { name, position, done } of gone) {
      if (position === undefined) this.forget(name);
      else if (!done) this.reportChange(name, 'deleted');
    }
    // An empty folder may be a volume that is not mounted yet.
    if (files.size > 0) for (const { name } of gone.slice(0, -REMEMBERED_DELETIONS)) this.forget(name);
  }

  private forget(name: string): void {
    this.ledger.forget(name);
    this.waiting.delete(name);
    this.changes.forget(name);
  }
}
