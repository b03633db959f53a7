import { deflateSync, inflateSync } from 'node:zlib';
import { StateStoreError } from '@statekeep/core';
import type { FilePosition } from '../values/row-reader';
import type { Inferred } from '../values/schema';

const FORMAT = 1;

/** What the file system said of a file. While it says the same, the file is not opened again. */
export type Stamp = [inode: number, size: number, modifiedMs: number, changedMs: number];

/** A reader of format 1 may know only the first four fields, and drop the others. So each of those may be missing. */
export interface FileState {
  name: string;
  stamp: Stamp;
  /** Unset until it has given a row. */
  position?: FilePosition | undefined;
  /** All that it held at `stamp` has been read. */
  done: boolean;
  /** When it was created, which tells it from a later file with its inode. */
  born?: number | undefined;
  /** The checksum of the start of its content, by which to look it up. */
  head?: number | undefined;
  /** How many rows it has given, and the checksum of the last. They find `position` again after an edit. */
  count?: number | undefined;
  last?: number | undefined;
  /** It was seen to be deleted or emptied, so other content under its name is a new file. */
  gone?: true | undefined;
  /** It was rotated to its name, and is read even if that is not a name of input. */
  followed?: true | undefined;
  /** The rows up to `position` were not read here, since the file of this name has them too. */
  copyOf?: string | undefined;
  /** Other names that have led to it. An editor or a restore can turn a link into a file of its own. */
  links?: string[] | undefined;
}

export function unread(name: string): FileState {
  return { name, stamp: [0, 0, 0, 0], done: false };
}

/** A file as a batch left it, and how many rows it gave to that batch. */
export type FileRead = FileState & { rows: number };

/** What one batch adds to the past ones. It takes effect in the order of these fields. */
export interface FileOffset {
  format: number;
  inferred?: Inferred;
  /** In a merger, the states of all files, deflated: they have most of their text in common. */
  packed?: string;
  forgotten?: string[];
  /** Files that gave no row, but were renamed, touched or finished. */
  noted?: FileState[];
  /** The files that gave the batch its rows, in order, as it left them. */
  read?: FileRead[];
  /** The heads of all rotated logs that are not input, if they have changed. */
  passedOver?: number[] | undefined;
}

/** The state of every file that the source knows, and what of it no offset has told yet. */
export class Ledger {
  /** Something was learned that a restart must know, even if no row comes with it. */
  mustRecord = false;
  passedOver: number[] | undefined;
  private passedOverUntold = false;
  private readonly states = new Map<string, FileState>();
  private readonly untold = new Set<string>();

  get(name: string): FileState | undefined {
    return this.states.get(name);
  }

  all(): FileState[] {
    return [...this.states.values()];
  }

  note(state: FileState): void {
    this.states.set(state.name, state);
    this.untold.add(state.name);
  }

  forget(name: string): void {
    this.states.delete(name);
    this.untold.add(name);
  }

  /** Has the next offset say what is known of a file, if only that nothing is. */
  tell(name: string): void {
    this.untold.add(name);
  }

  isUntold(name: string): boolean {
    return this.untold.has(name);
  }

  passOver(heads: number[]): void {
    this.passedOverUntold ||= this.passedOver?.join() !== heads.join();
    this.passedOver = heads;
  }

  /** Makes the offset of a batch, and moves past it. */
  record(read: FileRead[], inferred: Inferred): FileOffset {
    const forgotten = [...this.untold].filter((name) => !this.states.has(name));
    const noted = [...this.untold].flatMap((name) => this.states.get(name) ?? []);
    const passedOver = this.passedOverUntold ? this.passedOver : undefined;
    this.untold.clear();
    this.passedOverUntold = this.mustRecord = false;
    this.advance(read);
    return {
      format: FORMAT,
      ...(inferred.length > 0 && { inferred }),
      ...(forgotten.length > 0 && { forgotten }),
      ...(noted.length > 0 && { noted }),
      read,
      ...(passedOver && { passedOver }),
    };
  }

  /** Takes in all of an offset but its rows, which leaves each of its files where the batch began to read it. */
  prepare({ format, packed, forgotten = [], noted = [], passedOver }: FileOffset): void {
    if (format !== FORMAT) {
      throw new StateStoreError(
        'UNSUPPORTED_FORMAT',
        `The checkpoint has file offsets of format ${format}. Upgrade @statekeep/engine.`,
      );
    }
    const merged =
      packed === undefined ? [] : (JSON.parse(inflateSync(Buffer.from(packed, 'base64')).toString()) as FileState[]);
    this.passedOver = passedOver ?? this.passedOver;
    for (const name of forgotten) this.states.delete(name);
    for (const state of [...merged, ...noted]) this.states.set(state.name, state);
  }

  advance(read: readonly FileRead[] = []): void {
    for (const entry of read) {
      const state: FileState & { rows?: number } = { ...entry };
      delete state.rows;
      this.states.set(state.name, state);
    }
  }

  static after(offsets: readonly FileOffset[]): Ledger {
    const ledger = new Ledger();
    for (const offset of offsets) {
      ledger.prepare(offset);
      ledger.advance(offset.read);
    }
    return ledger;
  }
}

export function mergeOffsets(offsets: readonly FileOffset[]): FileOffset {
  const ledger = Ledger.after(offsets);
  const columns = offsets.flatMap(({ inferred = [] }) => inferred);
  return {
    format: FORMAT,
    inferred: [...new Map(columns.map((column) => [column[0], column])).values()],
    packed: deflateSync(JSON.stringify(ledger.all())).toString('base64'),
    passedOver: ledger.passedOver,
  };
}

/** The offset of a batch that has read other rows in its replay. What it had learned before reading still holds. */
export function reviseOffset(logged: FileOffset, replayed: FileOffset): FileOffset {
  const { forgotten = [], noted = [] } = replayed;
  return {
    ...replayed,
    forgotten: [...(logged.forgotten ?? []), ...forgotten],
    noted: [...(logged.noted ?? []).filter(({ name }) => !forgotten.includes(name)), ...noted],
    passedOver: logged.passedOver,
  };
}
