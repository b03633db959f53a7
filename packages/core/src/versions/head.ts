import { randomBytes } from 'node:crypto';
import type { Bytes } from '../encoding/bytes';
import { decodeText, encodeText } from '../encoding/text';
import { StateStoreError } from '../errors';

/** The version of everything that core stores through a backend: heads, records and history. */
const FORMAT = 1;

/** For each part of the expiry index, a position that nothing lies below. An empty part has none. */
export interface Floors {
  readonly untimed?: Bytes;
  readonly policy?: Bytes;
  readonly own?: Bytes;
}

/** The expiry policy as a version records it. */
export interface PolicyRecord {
  readonly secs: number;
  readonly strict: boolean;
  readonly after: 'access' | 'write';
  /** When it replaced another policy. No deadline counts from before that. */
  readonly since?: number;
}

export interface Counts {
  readonly numKeys: number;
  readonly sizeBytes: number;
  /** Entries with no touch time, which the expiry index does not list. */
  readonly untimedKeys: number;
}

/** How a version on a `lossy` backend shows that nothing of it was lost. */
export interface Seal {
  /** The sum of the hashes of its entries. */
  readonly checksum?: number | undefined;
  /** The backend's epoch when the entries that it was built on were last known to be whole. */
  readonly epoch?: string | undefined;
}

export interface VersionRecord extends Counts, Seal {
  readonly version: number;
  readonly commitId: string;
  readonly parentId: string;
  /** The encoded metadata, in base64. */
  readonly metadata?: string;
  readonly keyCodec?: string;
  readonly valueCodec?: string;
  readonly policy: PolicyRecord;
  readonly floors: Floors;
  /** How many chunks its history has. */
  readonly chunks: number;
  /** A restored version has no history: all its entries are its changes. */
  readonly restored?: true;
}

/** The before-images of one commit, in the `history` table. */
export interface HistoryRef {
  readonly id: string;
  readonly chunks: number;
}

export interface Garbage {
  readonly generations: readonly string[];
  /** With a `version`, that version's record goes too. */
  readonly histories: readonly (HistoryRef & { readonly version?: number })[];
}

/** The root of a store. Replacing it is the only commit point, and it says how to read every other row. */
export interface Head {
  readonly sequence: number;
  readonly owner: string;
  readonly generation: string;
  /** Rises whenever entries go back to earlier values, which a read in flight may have straddled. */
  readonly reverts: number;
  readonly earliest: number;
  readonly latest: VersionRecord;
  /** Undoes a commit whose entries are being written in pieces. Readers see through it, and a new owner applies it. */
  readonly journal?: HistoryRef | undefined;
  /** What an unfinished commit or restore writes. It becomes garbage if that fails. */
  readonly staging?: Garbage | undefined;
  /** What no version needs any more, and has yet to be deleted. */
  readonly garbage: Garbage;
}

export const NO_GARBAGE: Garbage = { generations: [], histories: [] };

export const EMPTY_VERSION: VersionRecord = {
  version: 0,
  commitId: '0',
  parentId: '',
  numKeys: 0,
  sizeBytes: 0,
  untimedKeys: 0,
  policy: { secs: -1, strict: false, after: 'access' },
  floors: {},
  chunks: 0,
};

/** Stands for the head of a store that has none. */
export const NO_HEAD: Head = {
  sequence: 0,
  owner: '',
  generation: '',
  reverts: 0,
  earliest: 0,
  latest: EMPTY_VERSION,
  garbage: NO_GARBAGE,
};

export function newGeneration(): string {
  return randomBytes(6).toString('hex');
}

export function historyOf({ commitId, chunks }: VersionRecord): HistoryRef {
  return { id: commitId, chunks };
}

export function addGarbage(garbage: Garbage, more: Partial<Garbage> = {}): Garbage {
  return {
    generations: [...garbage.generations, ...(more.generations ?? [])],
    histories: [...garbage.histories, ...(more.histories ?? [])],
  };
}

/** The changes to `head` that replace all its versions with `latest`, whose rows are in `generation`. */
export function startOver(head: Head, generation: string, latest: VersionRecord): Partial<Head> {
  return {
    generation,
    latest,
    earliest: latest.version,
    reverts: head.reverts + 1,
    journal: undefined,
    staging: undefined,
    garbage: {
      generations: [...head.garbage.generations, ...(head.generation === '' ? [] : [head.generation])],
      histories: [],
    },
  };
}

/** The `history` row that keeps a version's record once a later version has taken its place in the head. */
export function versionKey(version: number): Bytes {
  return `v${version}`;
}

export function encodeStored(item: Head | VersionRecord): Bytes {
  return encodeText(JSON.stringify({ format: FORMAT, ...item }));
}

export function decodeStored(bytes: Bytes): object {
  let parsed: unknown;
  try {
    parsed = JSON.parse(decodeText(bytes));
  } catch {
    // Reported below, with every other shape that is not ours.
  }
  const { format, ...item } = (parsed ?? {}) as { format?: unknown };
  if (format === FORMAT) return item;
  if (typeof format !== 'number') {
    throw new StateStoreError(
      'CORRUPT',
      'Its version records are damaged, or are not from Statekeep. Restore it from a savepoint.',
    );
  }
  throw new StateStoreError(
    'UNSUPPORTED_FORMAT',
    `It is stored in format ${format}, and this release reads format ${FORMAT}. Upgrade Statekeep.`,
  );
}
