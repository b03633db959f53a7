import type { Stats } from 'node:fs';
import type { InputFile } from '../input/input-file';
import { placeOf } from '../refusal';
import type { FileSchema } from '../values/schema';
import { bornOf, ChangeCheck, isUnchanged } from './change-check';
import { reportChange, reportDeletion } from './change-policy';
import type { Copies } from './copies';
import { derivationOf, twinOf } from './file-names';
import { headOf, startsLike } from './heads';
import type { Files, FolderListing, Look, SourceSettings } from './listing';
import type { FileState, Ledger } from './offsets';
import type { RotatedLogs } from './rotated-logs';
import { Successors, type Displaced } from './successors';

/** Where a file went. With `short`, that is a copy which lacks its last rows, and has this state. */
interface Move {
  to: string;
  short?: FileState;
}

/** Keeps the ledger in step with files that have been moved, deleted or changed since they were read. */
export class Moves {
  readonly changes = new ChangeCheck();
  readonly successors: Successors;

  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
    private readonly settings: SourceSettings,
    private readonly schema: FileSchema,
    private readonly copies: Copies,
    readonly rotatedLogs: RotatedLogs,
    private readonly isBeingWritten: (stats: Stats) => boolean,
  ) {
    this.successors = new Successors(listing, settings);
  }

  /** Adds to `files` those that others have become. Gives the names that were left, and those whose file is not back yet. */
  async follow(files: Files, logs: Files, aliases: ReadonlyMap<string, string>, look: Look) {
    const displaced = await this.displacedIn(files);
    const candidates = await this.candidatesFor(displaced, files, logs, look);
    for (const name of aliases.keys()) candidates.delete(name);
    const found = await this.successors.find(displaced, candidates, look.inputs);
    const moves = new Map<FileState, Move>([...found].map(([state, to]) => [state, { to }]));
    await this.findShortCopies(displaced, moves, candidates);

    const overwritten = new Set([...moves.values()].map(({ to }) => to));
    const unsettled = new Set(displaced.map(({ state }) => state.name));
    const ended: string[] = [];
    const absent = new Set<string>();
    for (const one of displaced) {
      const { name } = one.state;
      // The oldest of a series of rotated logs is overwritten, also by one that was never seen.
      const { origin } = derivationOf(name);
      const isOldest = one.home === 'other' && one.state.followed === true && origin !== name;
      const isOverwritten =
        overwritten.has(name) || (isOldest && (unsettled.has(origin) || !this.ledger.get(origin)?.position));
      const outcome = moves.has(one.state) ? 'moved' : await this.resolveUnmoved(one, isOverwritten, files.get(name));
      if (outcome === 'ended') ended.push(name);
      if (outcome === 'absent') absent.add(name);
      if (outcome === 'stays') this.ledger.note(inFile(this.ledger.get(name) as FileState, files.get(name) as Stats));
    }
    this.apply(moves, ended, candidates, look.inputs);
    for (const name of overwritten) files.set(name, candidates.get(name) as Stats);
    return { moved: new Set([...moves.keys()].map(({ name }) => name)), absent };
  }

  /** What has the name of a file that was read. */
  async homeOf(state: FileState): Promise<Displaced['home']> {
    await using file = await this.listing.open(state.name);
    if (file === undefined || file.stats.size === 0) return 'vacant';
    if (await this.changes.canResume(file, state)) return 'holds';
    return startsLike(state, await headOf(file)) ? 'edited' : 'other';
  }

  /** Throws, unless the options say how to go on with a file that no longer holds what was read. */
  async reportChange(file: InputFile, state: FileState): Promise<void> {
    const resumed = await reportChange(file, state, this.settings, this.schema);
    this.forget(state.name);
    if (resumed) this.ledger.note(resumed);
    this.ledger.mustRecord = true;
  }

  /** The state stays, so that the file goes on where it was left if it comes back. */
  noteGone(state: FileState): void {
    this.changes.forget(state.name);
    const [inode, size, modifiedMs] = state.stamp;
    this.ledger.note({ ...state, stamp: [inode, size, modifiedMs, 0], done: true, gone: true });
    this.ledger.mustRecord = true;
  }

  forget(name: string): void {
    this.ledger.forget(name);
    this.changes.forget(name);
  }

  private async displacedIn(files: Files): Promise<Displaced[]> {
    const displaced: Displaced[] = [];
    for (const state of this.ledger.all()) {
      const stats = files.get(state.name);
      if (stats && isUnchanged(state.stamp, stats)) continue;
      const home = stats && state.position ? await this.homeOf(state) : 'vacant';
      // An empty log may have been filled and rotated since.
      if (state.position === undefined || (state.gone && home !== 'holds'))
        this.rotatedLogs.noteRotation(state.stamp, `${state.name}.1`);
      if (state.position && (home !== 'holds' || state.gone || !this.successors.isSameFile(state, stats as Stats)))
        displaced.push({ state, home, replaced: stats !== undefined });
    }
    return displaced;
  }

  /** The files that a displaced one may have become. Those that are not input are looked at only when there is news. */
  private async candidatesFor(displaced: Displaced[], files: Files, logs: Files, { others }: Look): Promise<Files> {
    if (displaced.length === 0) return new Map();
    const names = new Set(displaced.map(({ state }) => state.name));
    const fresh = new Set(displaced.flatMap(({ state }) => (state.gone ? [] : state.name)));
    const unclaimed = [...files].filter(([name, stats]) => {
      const state = this.ledger.get(name);
      if (state?.position) return names.has(name) || (state.copyOf !== undefined && fresh.has(state.copyOf));
      return state === undefined || fresh.size > 0 || !isUnchanged(state.stamp, stats);
    });
    const outside =
      fresh.size > 0
        ? await this.listing.statAll(others)
        : [...logs].filter(([name, stats]) => this.rotatedLogs.isNew(name, stats));
    return new Map([...unclaimed, ...[...outside].filter(([name]) => !files.has(name))]);
  }

  /** Rows that come between the two steps of copytruncate are in no copy, but may have been read. */
  private async findShortCopies(displaced: Displaced[], moves: Map<FileState, Move>, candidates: Files): Promise<void> {
    const lost = displaced.filter(({ state, home }) => !moves.has(state) && (home === 'vacant' || home === 'other'));
    const byName = new Map(lost.flatMap(({ state }) => (state.gone ? [] : [[state.name, state]])));
    if (byName.size === 0) return;
    const arrivals = new Map([...moves].map(([state, { to }]) => [to, state]));
    const left = new Set(displaced.flatMap(({ state, home }) => (home === 'holds' ? [] : state.name)));
    for (const name of candidates.keys()) {
      const { origin, by } = derivationOf(name);
      const state = byName.get(origin);
      const known = arrivals.get(name) ?? (left.has(name) ? undefined : this.ledger.get(name));
      if (!state || (by !== 'rotation' && by !== 'numbered') || (known?.position && known.copyOf !== origin)) continue;
      await using file = await this.listing.open(name);
      if (file === undefined || !(known?.position ?? startsLike(state, await headOf(file)))) continue;
      const short = await this.copies.stateAtEnd(name, file);
      if ((short.position?.bytes ?? Infinity) >= (state.position?.bytes ?? 0)) continue;
      if (known) moves.delete(known);
      moves.set(state, { to: name, short });
    }
  }

  /** Of a file that has been found nowhere else. Once it has `ended`, its name is free for a new one. */
  private async resolveUnmoved({ state, home }: Displaced, isOverwritten: boolean, stats: Stats | undefined) {
    const { name, done, gone, copyOf, position } = state;
    const isRewritten = gone === true && home !== 'vacant' && stats?.mtimeMs !== state.stamp[2];
    if (isRewritten && this.settings.copies === 'read') return 'ended';
    if (home === 'holds' && !isOverwritten) {
      if (isRewritten) this.warnOfSkipping(name, name);
      return 'stays';
    }
    if ((isOverwritten || home === 'vacant') && !done) reportDeletion(this.listing.pathOf(name), this.settings);
    if (isOverwritten || (home === 'other' && (gone || copyOf !== undefined))) return 'ended';
    if (home === 'vacant' || stats === undefined) {
      if (!gone) this.noteGone(state);
      return 'absent';
    }
    if (gone && stats.size < (position?.bytes ?? 0) && this.isBeingWritten(stats)) return 'absent';
    await using file = await this.listing.open(name);
    if (file) await this.reportChange(file, state);
    return this.ledger.get(name) ? 'stays' : 'ended';
  }

  private warnOfSkipping(name: string, deleted: string): void {
    const place = placeOf(this.listing.pathOf(name));
    const old = name === deleted ? 'the deleted file of that name' : placeOf(this.listing.pathOf(deleted));
    const remedy = name === deleted ? " If such rows are new, set copies to 'read'." : '';
    this.settings.warn(`${place} starts with all that was read of ${old}, so those rows do not count again.${remedy}`);
  }

  private apply(moves: Map<FileState, Move>, ended: readonly string[], candidates: Files, inputs: Files): void {
    const renamed = new Map<string, string | undefined>(ended.map((name) => [name, undefined]));
    for (const [{ name }, { to }] of moves) renamed.set(name, to);
    if (renamed.size === 0) return;
    for (const name of renamed.keys()) this.forget(name);
    for (const [state, { to, short }] of moves) {
      const stats = candidates.get(to) as Stats;
      const isCertain = to === twinOf(state.name) || this.successors.isSameFile(state, stats);
      if (!isCertain && inputs.has(to) && !inputs.has(state.name) && !state.followed)
        this.warnOfSkipping(to, state.name);
      this.rotatedLogs.noteRotation(state.stamp, to);
      this.changes.forget(to);
      const moved = inFile(short ?? state, stats);
      const isRotated = to !== twinOf(state.name) && derivationOf(to).origin === state.name;
      const followed = !inputs.has(to) || isRotated ? true : state.followed;
      this.ledger.note({ ...moved, name: to, followed });
    }
    for (const state of this.ledger.all())
      if (state.copyOf !== undefined && renamed.has(state.copyOf))
        this.ledger.note({ ...state, copyOf: renamed.get(state.copyOf) });
    this.ledger.mustRecord = true;
  }
}

/** The state as that of the file which now has its content. It has no time of change, so that the file is opened again. */
function inFile(state: FileState, stats: Stats): FileState {
  return { ...state, stamp: [stats.ino, stats.size, stats.mtimeMs, 0], born: bornOf(stats) };
}
