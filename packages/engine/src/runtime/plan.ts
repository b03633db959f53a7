import type { OperatorDescription } from '../metadata/description';
import type { Source } from '../source';
import type { Operator } from './operator';
import type { RowStep } from './row-steps';

/** What the fluent API builds: the steps that a batch's rows go through, in order. It holds no state, and may run many times. */
export interface Plan {
  /** Absent when something other than the engine's own loop feeds the plan. */
  readonly source: Source<unknown> | undefined;
  readonly steps: readonly Step[];
}

export type Step = RowStep | OperatorStep;

export interface OperatorStep {
  readonly type: 'operator';
  readonly operator: Operator;
  /** The index of the watermark that its input's event times belong to. */
  readonly watermark: number | undefined;
}

export function operatorStepsOf(plan: Plan): OperatorStep[] {
  return plan.steps.filter((step) => step.type === 'operator');
}

export function describePlan(plan: Plan): OperatorDescription[] {
  return operatorStepsOf(plan).map(({ operator }, id) => ({ id, ...operator.description }));
}
