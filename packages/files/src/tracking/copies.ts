import { crc32 } from 'node:zlib';
import { StateStoreError } from '@statekeep/core';
import { BLOCK_BYTES, Content } from '../input/content';
import type { InputFile } from '../input/input-file';
import { placeOf, Refusal } from '../refusal';
import type { FileSchema } from '../values/schema';
import { bornOf, holds, stampOf } from './change-check';
import { groupBy } from './groups';
import { HEAD_BYTES, headOf } from './heads';
import type { Files, FolderListing, SourceSettings } from './listing';
import { derivationOf, twinOf } from './names';
import type { FileState, Ledger } from './offsets';
import { countAfter, findLine, findRow } from './row-search';

/** Files that start alike and then differ must not all be compared with each other. */
const MAX_LOOKALIKES = 3;

/** Keeps the rows of a file from counting again in a copy that stands beside it. */
export class Copies {
  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
    private readonly settings: SourceSettings,
    private readonly schema: FileSchema,
  ) {}

  /** Moves each copy among `names` past the rows that its original has. Gives those that have no others. */
  async cover(names: readonly string[], files: Files): Promise<Set<string>> {
    const covered = new Set<string>();
    const unknown = names.filter((name) => !this.isOriginal(name));
    if (unknown.length === 0) return covered;
    const originals = this.ledger.all().filter(({ name }) => files.has(name) && this.isOriginal(name));
    const byHead = groupBy<Pick<FileState, 'name' | 'head'>, number | undefined>(originals, ({ head }) => head);
    const linked = new Map(
      this.ledger.all().flatMap(({ name, links = [] }) => links.map((link) => [link, name] as const)),
    );
    // Of two new files with the same rows, the one with the plainer name is the original.
    for (const name of unknown.toSorted((a, b) => rank(a) - rank(b))) {
      await using file = await this.listing.open(name);
      if (file === undefined) continue;
      const head = await headOf(file);
      const key = crc32(head);
      const alike = (head.length === 0 ? [] : (byHead.get(key) ?? [])).slice(-MAX_LOOKALIKES).map((one) => one.name);
      const named = [
        ...this.namesakesOf(name, head).map((other) => (files.has(other) ? other : (linked.get(other) ?? other))),
        linked.get(name) ?? '',
      ].filter((other) => other !== name && files.has(other) && !covered.has(other));
      const skipped = this.settings.copies === 'skip' ? [...named, ...alike] : named;
      let outcome: 'covered' | 'longer' | undefined;
      for (const other of skipped) outcome ??= await this.coverBy(other, name, file);
      if (outcome === 'covered') covered.add(name);
      if (outcome !== undefined) continue;
      if (this.settings.copies === undefined) await this.warnIfCopy(file, alike.at(-1));
      if (byHead.get(key)?.push({ name }) === undefined) byHead.set(key, [{ name }]);
    }
    return covered;
  }

  /** The state of `name` once it is past the rows of `file`, which begins with all that was read at `from`. */
  async stateAfter(name: string, file: InputFile, from?: FileState): Promise<FileState> {
    const { settings, schema } = this;
    const end = await findLine({ file, settings, schema, complete: true, from: from?.position });
    return {
      ...{ name, stamp: stampOf(file.stats), born: bornOf(file.stats), done: true },
      ...{ position: end.position, head: crc32(await headOf(file)), last: end.last ?? from?.last },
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
    const { same, ended } = file && original ? await compare(file, original) : { same: 0 };
    return ended === 'first' && same > 0;
  }

  private isOriginal(name: string): boolean {
    const state = this.ledger.get(name);
    return state?.position !== undefined && state.copyOf === undefined;
  }

  /** The files that this one's name says it may be a copy of. */
  private namesakesOf(name: string, head: Buffer): string[] {
    const twin = twinOf(name);
    const known = this.ledger.get(name)?.copyOf;
    // While a file is being zipped or unzipped it is there twice. The one that has given rows counts, or else the plain one.
    const names = this.isOriginal(twin) || name.endsWith('.gz') ? [twin] : [];
    const { origin, by } = derivationOf(name);
    const isTelling = by === 'numbered' ? head.length === HEAD_BYTES || this.isFollowed(name) : by !== undefined;
    if (this.settings.copies !== 'read' && isTelling) names.push(origin);
    return known === undefined ? names : [...new Set([known, ...names])];
  }

  private isFollowed(name: string): boolean {
    return this.ledger.get(name)?.followed === true;
  }

  private async coverBy(other: string, name: string, file: InputFile): Promise<'covered' | 'longer' | undefined> {
    await using original = await this.listing.open(other);
    if (original === undefined) return undefined;
    const { same, ended } = await compare(file, original);
    if (ended === undefined) {
      await this.refuseStaleBackup(name, file, original, same);
      return;
    }
    // A rotated log is never longer than the one that it was copied from.
    const { by } = derivationOf(name);
    if (ended === 'second' && other !== twinOf(name) && (by === 'rotation' || by === 'numbered')) return undefined;

    const shorter = ended === 'first' ? file : original;
    const known = this.ledger.get(other);
    const state = await this.stateAfter(name, shorter, (await holds(shorter, known?.position)) ? known : undefined);
    if (ended === 'second' && state.position === undefined) return other === twinOf(name) ? 'covered' : undefined;
    const own = this.ledger.get(name);
    if (ended === 'second' && (own?.position?.bytes ?? 0) >= (state.position?.bytes ?? 0)) return 'longer';
    if (state.position === undefined) return 'covered';
    const { stats } = file;
    const identity = { stamp: stampOf(stats), born: bornOf(stats), head: crc32(await headOf(file)) };
    this.ledger.note({ ...state, ...identity, done: ended === 'first', copyOf: other });
    this.settings.warn(
      `${placeOf(file.path)} is taken for a copy of ${placeOf(original.path)}, so the rows that both have count once.`,
    );
    return ended === 'first' ? 'covered' : 'longer';
  }

  /** Of a backup that was made before an edit, nobody can say which rows are new. */
  private async refuseStaleBackup(name: string, file: InputFile, original: InputFile, same: number) {
    if (derivationOf(name).by !== 'backup' || this.ledger.get(name)?.position) return undefined;
    const { settings, schema } = this;
    const { position } = await findRow({ file, settings, schema, complete: true }, 1, undefined);
    if (position === undefined || position.bytes > same) return undefined;
    throw new StateStoreError(
      'INVALID_ARGUMENT',
      `${placeOf(file.path)} looks like a backup of ${placeOf(original.path)}: it starts with the same row, and differs later. Move it out of the folder or, if it is no backup, give it a name that does not say so.`,
    );
  }

  private async warnIfCopy(file: InputFile, other: string | undefined): Promise<void> {
    await using original = other === undefined ? undefined : await this.listing.open(other);
    if (original === undefined || (await compare(file, original)).ended === undefined) return;
    this.settings.warn(
      `${placeOf(file.path)} repeats the content of ${placeOf(original.path)}, and both are read. Set copies to 'skip' if such rows are to count once, or to 'read' if they are new.`,
    );
  }
}

function rank(name: string): number {
  const { by } = derivationOf(name);
  return (by === undefined || by === 'numbered' ? 0 : 2) + Number(name.endsWith('.gz'));
}

/** How many bytes two files have in common at their start, and which one ends there, if any. The first does in a tie. */
async function compare(first: InputFile, second: InputFile): Promise<{ same: number; ended?: 'first' | 'second' }> {
  const contents = [new Content(first), new Content(second)] as const;
  try {
    for (let same = 0; ; same += BLOCK_BYTES) {
      const [a, b] = [await contents[0].read(BLOCK_BYTES), await contents[1].read(BLOCK_BYTES)];
      const length = Math.min(a.length, b.length);
      if (a.compare(b, 0, length, 0, length) !== 0) return { same: same + a.findIndex((byte, i) => byte !== b[i]) };
      if (length < BLOCK_BYTES) return { same: same + length, ended: a.length === length ? 'first' : 'second' };
    }
  } catch (error) {
    // The reader reports a damaged file, with its name.
    if (error instanceof Refusal) return { same: 0 };
    throw error;
  }
}
