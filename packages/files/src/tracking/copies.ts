import type { Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import { BLOCK_BYTES, Content } from '../input/content';
import type { InputFile } from '../input/input-file';
import { placeOf, Refusal } from '../refusal';
import type { FileSchema } from '../values/schema';
import { holds } from './change-check';
import { derivationOf, twinOf } from './file-names';
import { groupBy } from './groups';
import { headOf, identityOf } from './heads';
import type { Files, FolderListing, SourceSettings } from './listing';
import type { FileState, Ledger } from './offsets';
import { countAfter, findLast } from './row-search';

/** Files that start alike and then differ must not all be compared with each other. */
const MAX_LOOKALIKES = 3;

/**
 * Keeps the rows of a file from counting again in a copy that stands beside it. Unless `copies` is `skip`, that is only
 * its zipped twin, a former link, or the copy that a rotation makes before it truncates: equal rows may be new events.
 */
export class Copies {
  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
    private readonly settings: SourceSettings,
    private readonly schema: FileSchema,
    private readonly isBeingWritten: (stats: Stats) => boolean,
  ) {}

  /** Moves each copy among `names` past the rows that its original has. Gives those that have no others. */
  async skip(names: readonly string[], files: Files): Promise<Set<string>> {
    const skipped = new Set<string>();
    const unknown = names.filter((name) => !this.isOriginal(name));
    if (unknown.length === 0) return skipped;
    const byContent = this.settings.copies === 'skip';
    const states = this.ledger.all();
    const originals = byContent ? states.filter(({ name }) => files.has(name) && this.isOriginal(name)) : [];
    const byHead = groupBy<Pick<FileState, 'name' | 'head'>, number | undefined>(originals, ({ head }) => head);
    const linked = new Map(states.flatMap(({ name, links = [] }) => links.map((link) => [link, name] as const)));
    // Of two new files with the same rows, the one with the plainer name is the original.
    const byRank = [...groupBy(unknown, rank)].sort(([a], [b]) => a - b).flatMap(([, group]) => group);
    for (const name of byRank) {
      const named = [...this.namesakesOf(name, files.get(name) as Stats), name]
        .map((other) => (other !== name && files.has(other) ? other : (linked.get(other) ?? other)))
        .filter((other) => other !== name && files.has(other) && !skipped.has(other));
      if (named.length === 0 && !byContent) continue;
      await using file = await this.listing.open(name);
      if (file === undefined) continue;
      const head = crc32(await headOf(file));
      const alike = byContent && head !== 0 ? (byHead.get(head) ?? []).slice(-MAX_LOOKALIKES) : [];
      let copy: 'whole' | 'longer' | undefined;
      for (const other of [...named, ...alike.map((one) => one.name)])
        copy ??= await this.skipRowsOf(other, name, file);
      if (copy === 'whole') skipped.add(name);
      if (copy === undefined && byHead.get(head)?.push({ name }) === undefined) byHead.set(head, [{ name }]);
    }
    return skipped;
  }

  /** A copy's rows are left to its original. If that has given none, it may have gone with them, so it is looked at anew. */
  releaseOrphans(): void {
    for (const state of this.ledger.all())
      if (state.copyOf !== undefined && this.ledger.get(state.copyOf)?.position === undefined) this.release(state);
  }

  /** A file that looked like the first step of a copytruncate is input of its own if the second step does not come. */
  releaseUnrotated(files: Files): void {
    for (const state of this.ledger.all()) {
      const { name, copyOf } = state;
      const stats = copyOf === undefined ? undefined : files.get(name);
      if (stats && this.mayBeRotated(name) && derivationOf(name).origin === copyOf && !this.isTakenForCopy(name, stats))
        this.release(state);
    }
  }

  /** The state of `name` once it is past the rows of `file`, which begins with all that was read at `from`. */
  async stateAtEnd(name: string, file: InputFile, from?: FileState): Promise<FileState> {
    const { settings, schema } = this;
    const end = await findLast({ file, settings, schema, complete: true, from: from?.position });
    return {
      name,
      ...(await identityOf(file)),
      done: true,
      position: end.position,
      last: end.last ?? from?.last,
      count: countAfter(from, end.count),
      followed: this.ledger.get(name)?.followed,
    };
  }

  /** Whether a file with the name of a rotated log has rows, and only those that the log itself still has. */
  async isBeingRotated(name: string, files: Files): Promise<boolean> {
    const { origin, by } = derivationOf(name);
    if (by !== 'rotation' || !files.has(origin) || !this.isOriginal(origin) || this.settings.copies === 'read')
      return false;
    await using file = await this.listing.open(name).catch(() => undefined);
    await using original = await this.listing.open(origin);
    if (!file || !original || (await headOf(file)).length === 0) return false;
    return (await prefixAmong(file, original)) === file;
  }

  private release({ name, stamp, followed }: FileState): void {
    this.ledger.note({ name, stamp, followed, done: false });
  }

  private isOriginal(name: string): boolean {
    const state = this.ledger.get(name);
    return state?.position !== undefined && state.copyOf === undefined;
  }

  /** The files that this one's name says it may be a copy of. */
  private namesakesOf(name: string, stats: Stats): string[] {
    const twin = twinOf(name);
    const known = this.ledger.get(name)?.copyOf;
    // While a file is being zipped or unzipped it is there twice. The one that has given rows counts, or else the plain one.
    const names = this.isOriginal(twin) || name.endsWith('.gz') ? [twin] : [];
    if (this.isTakenForCopy(name, stats)) names.push(derivationOf(name).origin);
    return known === undefined ? names : [...new Set([known, ...names])];
  }

  /** Whether the file counts as a copy of the one that it is named after, if it repeats that. */
  private isTakenForCopy(name: string, stats: Stats): boolean {
    const { copies } = this.settings;
    if (copies !== undefined) return copies === 'skip' && derivationOf(name).by !== undefined;
    if (!this.mayBeRotated(name)) return false;
    return this.isBeingWritten(stats) || (!this.listing.isInput(name) && this.isOriginal(derivationOf(name).origin));
  }

  private mayBeRotated(name: string): boolean {
    const { by } = derivationOf(name);
    return by === 'rotation' || (by === 'numbered' && this.ledger.get(name)?.followed === true);
  }

  /** Says whether the file is `whole`ly a repeat of the other, a `longer` copy of it, or neither. */
  private async skipRowsOf(other: string, name: string, file: InputFile): Promise<'whole' | 'longer' | undefined> {
    await using original = await this.listing.open(other);
    const shorter = original && (await prefixAmong(file, original));
    if (original === undefined || shorter === undefined) return undefined;
    const isLonger = shorter === original;
    const isTwin = other === twinOf(name);
    // A rotated log is never longer than the one that it was copied from.
    if (isLonger && !isTwin && this.mayBeRotated(name)) return undefined;
    // A log may be truncated before its turn comes, so its copy only waits until the log has given rows.
    if (!isTwin && this.mayBeRotated(name) && !this.isOriginal(other)) return 'whole';

    const known = this.ledger.get(other);
    const state = await this.stateAtEnd(name, shorter, (await holds(shorter, known?.position)) ? known : undefined);
    if (state.position === undefined) return !isLonger || isTwin ? 'whole' : undefined;
    if (isLonger && (this.ledger.get(name)?.position?.bytes ?? 0) >= state.position.bytes) return 'longer';
    this.ledger.note({ ...state, ...(await identityOf(file)), done: !isLonger, copyOf: other });
    this.settings.warn(
      `${placeOf(file.path)} is taken for a copy of ${placeOf(original.path)}, so the rows that both have count once.`,
    );
    return isLonger ? 'longer' : 'whole';
  }
}

function rank(name: string): number {
  const { by } = derivationOf(name);
  return (by === undefined ? 0 : by === 'numbered' ? 2 : 4) + Number(name.endsWith('.gz'));
}

/** The one of two files that the other begins with, if any. Of equal ones, the first. */
async function prefixAmong(first: InputFile, second: InputFile): Promise<InputFile | undefined> {
  const contents = [new Content(first), new Content(second)] as const;
  try {
    for (;;) {
      const [a, b] = [await contents[0].read(BLOCK_BYTES), await contents[1].read(BLOCK_BYTES)];
      const length = Math.min(a.length, b.length);
      if (a.compare(b, 0, length, 0, length) !== 0) return undefined;
      if (length < BLOCK_BYTES) return a.length === length ? first : second;
    }
  } catch (error) {
    // The reader reports a damaged file, with its name.
    if (error instanceof Refusal) return undefined;
    throw error;
  }
}
