import type { StoreId } from '../contract';
import type { Bytes } from '../encoding/bytes';
import { messageOf, NotWrittenError, show, StateStoreError, type ErrorCode } from '../errors';
import { withTimeout } from '../timeout';
import { decodeStored, encodeStored, NO_HEAD, type Head } from '../versions/head';
import type { Backend, Page, Scan, Table, Values, Write } from './backend';

/** A larger read is split, so that each call can finish within the timeout. */
const MAX_GET_KEYS = 100_000;

/** The bytes of each head, because a write is conditional on exactly what was read. */
const storedForms = new WeakMap<Head, Bytes>();

export type Batch = Pick<Write, 'generation' | 'rows' | 'discard' | 'addsState'>;

/** One store's line to its backend. Calls settle in time, heads are decoded, and errors name the store. */
export class Channel {
  private readonly label: string;
  /** Most reads find the head unchanged, and need not decode it. */
  private lastHead = NO_HEAD;

  constructor(
    readonly backend: Backend,
    readonly store: string,
    id: Required<StoreId>,
    readonly timeoutMs: number,
  ) {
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

  async get(generation: string, table: Table, keys: readonly Bytes[]): Promise<Omit<Values, 'head'> & { head: Head }> {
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

  async scan(generation: string, table: Table, scan: Scan): Promise<Omit<Page, 'head'> & { head: Head }> {
    const page = await this.call(() => this.backend.scan({ store: this.store, generation, table }, scan));
    return { ...page, head: this.decode(page.head) };
  }

  async write(expected: Head, head: Head, batch: Batch): Promise<boolean> {
    const bytes = storedForms.get(head) ?? encodeStored(head);
    storedForms.set(head, bytes);
    const write = { ...batch, expected: storedForms.get(expected), head: bytes, sequence: head.sequence };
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
