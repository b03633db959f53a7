import type { Key, ReadStateStore } from '../contract';

/** The method that gives a store's `Peeker`. It is a registered symbol, since a program may hold two copies of core. */
export const PEEKER = Symbol.for('statekeep.peeker');

export interface Peeked {
  readonly value: unknown;
  /** It was put with an `expirySecs` of -1. */
  readonly neverExpires: boolean;
}

/** What items that expire need of a store beyond the contract. */
export interface Peeker {
  /** The store's `stateExpirySecs`. */
  readonly expirySecs: number;
  readonly hasCodecs: boolean;
  now(): number;
  /** The size of the records whose values this store has given out. */
  bytesRead(): number;
  /** Like `getMany`, but it refreshes nothing, hides what is due even if expiry is lazy, and shares its request with others. */
  peek(keys: readonly Key[]): Promise<(Peeked | undefined)[]>;
}

/** Only a store of a `BackendProvider` has one. */
export function ownPeekerOf(store: ReadStateStore): Peeker | undefined {
  return (store as { [PEEKER]?: () => Peeker })[PEEKER]?.();
}

export function bytesReadFrom(store: ReadStateStore): number {
  return ownPeekerOf(store)?.bytesRead() ?? 0;
}
