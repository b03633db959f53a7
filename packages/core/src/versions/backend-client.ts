import type { Backend, Page, Scan, Table, Values, Write } from '../backend/backend';
import { storeIdOf } from '../backend/names';
import {
  lookUpInPages,
  MAX_PAGE_BYTES,
  Pace,
  PAGE_BYTES,
  PAGE_ROWS,
  sizeOfRows,
  type ValuePage,
} from '../backend/paging';
import type { StoreId } from '../contract';
import type { Bytes } from '../encoding/bytes';
import { messageOf, NotWrittenError, show, StateStoreError, type ErrorCode } from '../errors';
import { withTimeout } from '../timeout';
import { decodeStored, encodeStored, NO_HEAD, type Head } from './head';

/** A larger read is split, so that each call can finish within the timeout. */
const MAX_GET_KEYS = 100_000;
/** A backend that is not `budgeted` may be asked for this many rows however large they could be. Fewer would cripple its scans. */
const MIN_UNBUDGETED_ROWS = 128;

/** The bytes of each head, because a write is conditional on exactly what was read. */
const storedForms = new WeakMap<Head, Bytes>();

type Decoded<R> = Omit<R, 'head'> & { head: Head };

export type RowWrite = Pick<Write, 'generation' | 'rows' | 'discard' | 'addsState'>;

/** Makes every call to the backend for one store. Calls settle in time, heads are decoded, and errors name the store. */
export class BackendClient {
  private readonly label: string;
  /** Most reads find the head unchanged, and need not decode it. */
  private lastHead = NO_HEAD;

  constructor(
    readonly backend: Backend,
    readonly store: string,
    readonly timeoutMs: number,
  ) {
    const id = storeIdOf(store) as Required<StoreId>;
    this.label = `Store ${show(id.storeName)} (operator ${id.operatorId}, partition ${id.partitionId}): `;
  }

  error(code: ErrorCode, message: string, cause?: unknown): StateStoreError {
    return new StateStoreError(code, this.label + message, cause === undefined ? undefined : { cause });
  }

  /** Adds the store's name to an error of ours that lacks it, and leaves a user's error alone. */
  named(error: unknown): unknown {
    if (!(error instanceof StateStoreError) || /^Store .*\(operator \d/.test(error.message)) return error;
    const cause = error.cause ?? error;
    if (error instanceof NotWrittenError) return new NotWrittenError(this.label + error.message, { cause });
    return this.error(error.code, error.message, cause);
  }

  async head(): Promise<Head> {
    return this.decode(await this.call(() => this.backend.head(this.store)));
  }

  /** Reads all the keys, however large their values are. It is for a caller who needs them all at once. */
  async get(generation: string, table: Table, keys: readonly Bytes[]): Promise<Decoded<Values>> {
    const id = { store: this.store, generation, table };
    const part = (from: number) =>
      this.call(() => this.backend.get(id, keys.length > MAX_GET_KEYS ? keys.slice(from, from + MAX_GET_KEYS) : keys));
    let all = await part(0);
    for (let from = MAX_GET_KEYS; from < keys.length; from += MAX_GET_KEYS) {
      const next = await part(from);
      all = { ...next, values: all.values.concat(next.values) };
    }
    return { ...all, head: this.decode(all.head) };
  }

  /** Reads the first few of some keys, and one at least. */
  async getPage(generation: string, table: Table, keys: readonly Bytes[]): Promise<Decoded<Values>> {
    if (this.backend.traits.budgeted !== true) return this.get(generation, table, keys);
    const page = await this.call(() => this.backend.get({ store: this.store, generation, table }, keys, PAGE_BYTES));
    if (page.values.length === 0)
      throw this.error(
        'UNAVAILABLE',
        'The backend answered a read with no value. It must answer for one key at least.',
      );
    return { ...page, head: this.decode(page.head) };
  }

  getInPages(generation: string, table: Table, keys: readonly Bytes[]): AsyncGenerator<ValuePage> {
    const read = async (some: readonly Bytes[]) => (await this.getPage(generation, table, some)).values;
    return lookUpInPages(keys, this.pace(table), read);
  }

  async scan(generation: string, table: Table, range: Omit<Scan, 'limit'>, pace: Pace): Promise<Decoded<Page>> {
    const scan = { ...range, limit: pace.rows, ...(this.backend.traits.budgeted === true && { maxBytes: pace.bytes }) };
    const page = await this.call(() => this.backend.scan({ store: this.store, generation, table }, scan));
    pace.saw(page.rows.length, sizeOfRows(page.rows));
    return { ...page, head: this.decode(page.head) };
  }

  /**
   * The pace of a pass over a table. A backend that is not `budgeted` is asked for no more rows than fill a page on average,
   * and unless the whole store is small, for no more than could be held if each had the largest size.
   */
  pace(table: Table, firstRows = PAGE_ROWS, maxRows = PAGE_ROWS): Pace {
    const { budgeted, maxKeyBytes, maxValueBytes } = this.backend.traits;
    if (budgeted === true) return new Pace(firstRows, maxRows);
    const { latest, journal } = this.lastHead;
    const small = table !== 'history' && journal === undefined && latest.sizeBytes <= MAX_PAGE_BYTES;
    const largest = maxKeyBytes + (table === 'expiry' ? 0 : maxValueBytes);
    const safe = small ? Infinity : Math.max(MIN_UNBUDGETED_ROWS, Math.floor(MAX_PAGE_BYTES / largest));
    return new Pace(firstRows, Math.min(maxRows, safe, this.usualRows(table)));
  }

  /** The pace for reading what a commit replaces. Commits wait for that, so it asks for all that should fit. */
  eagerPace(): Pace {
    const rows = Math.min(MAX_GET_KEYS, this.backend.traits.budgeted === true ? Infinity : this.usualRows('entries'));
    return new Pace(rows, rows);
  }

  async write(expected: Head, head: Head, rows: RowWrite): Promise<boolean> {
    const bytes = storedForms.get(head) ?? encodeStored(head);
    storedForms.set(head, bytes);
    const write = { ...rows, expected: storedForms.get(expected), head: bytes, sequence: head.sequence };
    const applied = await this.call(() => this.backend.write(this.store, write));
    if (applied) this.lastHead = head;
    return applied;
  }

  async call<T>(request: () => T | Promise<T>): Promise<T> {
    try {
      return await callBackend(this.backend, this.timeoutMs, request);
    } catch (error) {
      throw this.named(error);
    }
  }

  /** How many rows fill a page, going by the latest version. The `history` rows that are read together are version records. */
  private usualRows(table: Table): number {
    const { numKeys, sizeBytes, metadata = '' } = this.lastHead.latest;
    return Math.ceil(PAGE_BYTES / (table === 'history' ? metadata.length : sizeBytes / Math.max(numKeys, 1)));
  }

  private decode(bytes: Bytes | undefined): Head {
    if (bytes === undefined) return NO_HEAD;
    if (bytes !== storedForms.get(this.lastHead)) {
      try {
        this.lastHead = decodeStored(bytes) as Head;
      } catch (error) {
        throw this.named(error);
      }
      storedForms.set(this.lastHead, bytes);
    }
    return this.lastHead;
  }
}

export function sameHead(a: Head, b: Head): boolean {
  return a === b || storedForms.get(a) === storedForms.get(b);
}

/** Holds a call to the timeout, and reports whatever it throws as a `StateStoreError`. */
export async function callBackend<T>(backend: Backend, timeoutMs: number, request: () => T | Promise<T>): Promise<T> {
  try {
    const pending = Promise.resolve(request());
    return await (backend.traits.selfTimed === true ? pending : withTimeout(pending, timeoutMs, 'The backend'));
  } catch (cause) {
    if (cause instanceof StateStoreError) throw cause;
    throw new StateStoreError('UNAVAILABLE', `The backend failed: ${messageOf(cause)}. Mend that and try again.`, {
      cause,
    });
  }
}
