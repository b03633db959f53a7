import type { Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import { bornOf, holds, mayBeAppended } from './change-check';
import { derivationOf, twinOf } from './file-names';
import { groupBy, indexBy } from './groups';
import { headOf, mayHold } from './heads';
import type { Files, FolderListing, SourceSettings } from './listing';
import type { FileState } from './offsets';

/** A file that was read, and whose name no longer surely leads to it. */
export interface Displaced {
  state: FileState;
  /** What has its name: nothing or an empty file, a file with all that was read, one that starts like it, or another. */
  home: 'vacant' | 'holds' | 'edited' | 'other';
  /** Some file has its name, if only an empty one, as after a rotation. */
  replaced: boolean;
}

/** Finds where files went that were renamed, rotated, zipped or moved by copying. Otherwise their rows would count twice. */
export class Successors {
  constructor(
    private readonly listing: FolderListing,
    private readonly settings: SourceSettings,
  ) {}

  /** A new file can get the inode of a deleted one. */
  isSameFile({ stamp, born }: FileState, stats: Stats): boolean {
    if (born === undefined || !this.listing.hasBirthTimes) return mayBeAppended(stamp, stats);
    return stamp[0] === stats.ino && born === bornOf(stats);
  }

  /** Gives each state's new name. The inode counts first, then the old name, and then the content. */
  async find(displaced: readonly Displaced[], candidates: Files, inputs: Files): Promise<Map<FileState, string>> {
    const found = new Map<FileState, string>();
    const claimed = new Map<string, FileState>();
    if (displaced.length === 0 || candidates.size === 0) return found;
    const claim = async (name: string, claimants: (head: Buffer) => Displaced[]): Promise<void> => {
      await using file = await this.listing.open(name).catch((error: unknown) => {
        if (inputs.has(name)) throw error;
        return undefined;
      });
      const head = await headOf(file);
      // Of two that a file begins with, an original that has just gone is likelier, and then the longer one.
      for (const { state } of claimants(head).sort(
        (a, b) => claimOrder(a) - claimOrder(b) || bytesOf(b) - bytesOf(a),
      )) {
        if (found.has(state) || state.name === name || !mayHold(state, head)) continue;
        if (!file || !(await holds(file, state.position))) continue;
        const rival = claimed.get(name);
        if (rival) found.delete(rival);
        found.set(state, name);
        claimed.set(name, state);
        return;
      }
    };

    const byInode = groupBy(displaced, ({ state }) => state.stamp[0]);
    for (const [name, stats] of candidates) {
      const same = (byInode.get(stats.ino) ?? []).filter(
        (one) => this.isSameFile(one.state, stats) && !isEditorBackup(one, name, inputs.has(name)),
      );
      if (same.length > 0) await claim(name, () => same);
    }

    const left = displaced.filter(({ state }) => !found.has(state));
    for (const { state, home } of left)
      if (home === 'holds' && !claimed.has(state.name)) claimed.set(state.name, state);
    const lost = left.filter(({ home }) => home === 'vacant' || home === 'other');
    if (lost.length === 0) return found;
    const byHead = groupBy(lost, ({ state }) => state.head);
    const byName = indexBy(lost, ({ state }) => [state.name, ...(state.links ?? [])]);
    const bySeries = indexBy(lost, ({ state }) =>
      state.followed || derivationOf(state.name).by === 'rotation' ? [derivationOf(state.name).origin] : [],
    );
    for (const name of candidates.keys()) {
      // A file that is only a copy is still free for its original.
      if (claimed.has(name) && claimed.get(name)?.copyOf === undefined) continue;
      const { origin, by } = derivationOf(name);
      const related = [
        ...[name, twinOf(name)].flatMap((one) => byName.get(one) ?? []),
        ...(byName.get(origin) ?? []).filter((one) => this.mayHaveMoved(one) || mayBeRotated(one, name)),
        ...(by === 'rotation' || by === 'numbered' ? (bySeries.get(origin) ?? []) : []),
      ];
      if (related.length === 0 && !inputs.has(name)) continue;
      await claim(name, (head) =>
        [...related, ...(byHead.get(crc32(head)) ?? []).filter((one) => this.mayHaveMoved(one))].filter(
          ({ state, home }) =>
            (by !== 'backup' || home === 'vacant') && (claimed.get(name)?.copyOf ?? state.name) === state.name,
        ),
      );
    }
    return found;
  }

  /** Equal content alone does not make a new file the old one, unless the old one's unread rows would be lost otherwise. */
  private mayHaveMoved({ state }: Displaced): boolean {
    return !state.done || this.settings.copies === 'skip';
  }
}

/** Editors rename a file to keep it as a backup, and write what takes its place under the old name. */
function isEditorBackup({ home }: Displaced, name: string, isInput: boolean): boolean {
  const { by } = derivationOf(name);
  if (by === 'backup' && !isInput) return home !== 'vacant';
  const isArchive = (by === 'rotation' && !name.endsWith('.old')) || by === 'numbered';
  return (home === 'holds' || home === 'edited') && (by === 'backup' || !(isInput || isArchive));
}

/** A part-2.csv may begin with the rows of a deleted part.csv by chance. */
function mayBeRotated({ state, replaced }: Displaced, to: string): boolean {
  const { by } = derivationOf(to);
  return by === 'rotation' || (by === 'numbered' && !state.gone && (replaced || to.endsWith('.gz')));
}

function claimOrder({ state }: Displaced): number {
  return (state.gone ? 2 : 0) + (state.copyOf === undefined ? 0 : 1);
}

function bytesOf({ state }: Displaced): number {
  return state.position?.bytes ?? 0;
}
