import type { OperatorDescription } from '../metadata/description';
import type { OperatorBatch } from './operator-batch';
import type { TimedRows } from './row-steps';
import type { StateRules } from './state-rules';

/** A stateful step. It sees keys and their state, and nothing of partitions, versions or logs. */
export interface Operator extends StateRules {
  readonly description: Omit<OperatorDescription, 'id'>;
  /** Whether its output has event times when its input does. */
  readonly keepsEventTime: boolean;
  run(input: TimedRows, batch: OperatorBatch, ...otherInputs: TimedRows[]): Promise<TimedRows>;
}
