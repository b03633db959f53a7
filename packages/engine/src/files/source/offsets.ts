import { deflateSync, inflateSync } from 'node:zlib';
import { StateStoreError } from '@statekeep/core';
import type { Position } from '../row-reader';
import type { Inferred } from '../values/schema';

const FORMAT = 1;

/** What the file system said of a file. While it says the same, the file is not opened again. */
export type Stamp = [inode: number, size: number, modifiedMs: number, changedMs: number];

export interface FileState {
  name: string;
  stamp: Stamp;
  /** Unset until it has given a row. */
  position?: Position;
  /** All that it held at `stamp` has been read. */
  done: boolean;
}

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
  read?: (FileState & { rows: number })[];
}

/** The state of every file that the source knows, and what of it no offset has told yet. */
export class Ledger {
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

  /** Makes the offset of a batch, and moves past it. */
  record(read: NonNullable<FileOffset['read']>, inferred: Inferred): FileOffset {
    const forgotten = [...this.untold].filter((name) => !this.states.has(name));
    const noted = [...this.untold].flatMap((name) => this.states.get(name) ?? []);
    this.untold.clear();
    this.advance(read);
    return {
      format: FORMAT,
      ...(inferred.length > 0 && { inferred }),
      ...(forgotten.length > 0 && { forgotten }),
      ...(noted.length > 0 && { noted }),
      read,
    };
  }

  /** Takes in all of an offset but its rows, which leaves each of its files where the batch began to read it. */
  prepare({ format, packed, forgotten = [], noted = [] }: FileOffset): void {
    if (format !== FORMAT) {
      throw new StateStoreError(
        'UNSUPPORTED_FORMAT',
        `The checkpoint has file offsets of format ${format}. Upgrade @statekeep/engine.`,
      );
    }
    const merged =
      packed === undefined ? [] : (JSON.parse(inflateSync(Buffer.from(packed, 'base64')).toString()) as FileState[]);
    for (const name of forgotten) this.states.delete(name);
    for (const state of [...merged, ...noted]) this.states.set(state.name, state);
  }

  advance(read: readonly FileState[] = []): void {
    for (const { name, stamp, position, done } of read)
      this.states.set(name, { name, stamp, ...(position && { position }), done });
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
  return {
    format: FORMAT,
    inferred: [...new Map(offsets.flatMap(({ inferred = [] }) => inferred))],
    packed: deflateSync(JSON.stringify(Ledger.after(offsets).all())).toString('base64'),
  };
}
