import type { Codec, Key } from '@statekeep/core';
import type { Schedule } from './schedule';

/** How an operator's state is stored, starts and falls due. */
export interface StateRules {
  readonly codec?: Codec<unknown> | undefined;
  /** Stored before a partition's first batch. */
  readonly initialState?: readonly (readonly [Key, unknown])[] | undefined;
  /** Present if it has work to do when time passes. */
  readonly schedule?: Schedule | undefined;
  /** Its state is output that is not emitted yet, and so must not expire. */
  readonly outlivesExpiry?: boolean;
  /** How long it means to keep a key's state, if it frees that by itself. */
  readonly keepsStateMs?: number | undefined;
  /** The timeout for state that did not come from a batch: initial state, or what a tool wrote. */
  timeoutFor?(state: unknown, now: number): number | undefined;
}
