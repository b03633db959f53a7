import { placeOf } from '../refusal';
import { derivationOf } from './file-names';
import { HEAD_BYTES, hasLongHeader, mayHold } from './heads';
import type { Files, FolderListing, SourceSettings } from './listing';
import type { FileState, Ledger } from './offsets';

/** A small file that has grown has another head, so new files are compared with each of the last few that went. */
const SMALL_FILES_COMPARED = 16;

/** Tells of a new file whose rows are read although they may have been counted, from a file that is there or is gone. */
export class RepeatWarnings {
  private files: Files = new Map();
  private nameByHead = new Map<number | undefined, string>();
  private smallAndGone: FileState[] = [];

  constructor(
    private readonly listing: FolderListing,
    private readonly ledger: Ledger,
    private readonly settings: SourceSettings,
  ) {}

  /** To call before the files of a look are read. */
  refresh(files: Files): void {
    this.files = files;
    const read = this.ledger.all().filter(({ position }) => position !== undefined);
    this.nameByHead = new Map(read.map(({ head, name }) => [head, name]));
    this.smallAndGone = read
      .filter(({ gone, position }) => gone && (position?.bytes ?? 0) < HEAD_BYTES)
      .slice(-SMALL_FILES_COMPARED);
  }

  /** For a file that has just given its first rows. */
  check(state: FileState, head: Buffer): void {
    const { name } = state;
    const { copies } = this.settings;
    const { origin, by } = derivationOf(name);
    const place = (other: string): string => placeOf(this.listing.pathOf(other));
    const namesake = origin === name ? undefined : this.ledger.get(origin);
    const sameHead = hasLongHeader(state) ? undefined : this.nameByHead.get(state.head);
    this.nameByHead.set(state.head, name);
    if (copies === 'read') return;

    const repeated =
      sameHead ?? [namesake, ...this.smallAndGone].find((other) => other?.position && mayHold(other, head))?.name;
    if (repeated !== undefined && copies === undefined) {
      this.settings.warn(
        `${place(name)} starts with the same rows as ${place(repeated)}, and both are read. Set copies to 'skip' if such rows are to count once, or to 'read' if they are new.`,
      );
    } else if (by === 'backup' && (namesake !== undefined || this.files.has(origin))) {
      this.settings.warn(
        `${place(name)} is named like a backup of ${place(origin)}, and both are read. Keep backups out of the folder, or set copies to 'read' if it is none.`,
      );
    }
  }
}
