import type { Codec, Key } from '@statekeep/core';
import type { OperatorDescription } from '../plan/description';
import type { OperatorBatch } from './operator-batch';
import type { Rows } from './row-steps';
import type { Schedule } from './schedule';

/** A stateful step. It sees keys and their state, and nothing of partitions, versions or logs. */
export interface Operator {
  readonly description: Omit<OperatorDescription, 'id'>;
  /** Whether its output has event times when its input does. */
  readonly keepsEventTime: boolean;
  readonly codec?: Codec<unknown> | undefined;
  /** Stored before a partition's first batch. */
  readonly initialState?: readonly (readonly [Key, unknown])[] | undefined;
  /** Present if it has work to do when time passes. */
  readonly schedule?: Schedule | undefined;
  /** The timeout for state that did not come from a batch: initial state, or what a tool wrote. */
  timeoutFor?(state: unknown, now: number): number | undefined;
  run(input: Rows, batch: OperatorBatch): Promise<Rows>;
}
