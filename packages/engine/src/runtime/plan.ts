import type { OperatorDescription } from '../metadata/description';
import type { Source } from '../source';
import type { AsyncStep } from './async-step';
import type { Operator } from './operator';
import type { RowStep, WatermarkStep } from './row-steps';

/** Its source is absent when something other than the engine's own loop feeds the plan. */
export interface SourceStep {
  readonly type: 'source';
  readonly source: Source<unknown> | undefined;
}

export interface OperatorStep {
  readonly type: 'operator';
  readonly operator: Operator;
}

export type PlanStep = SourceStep | RowStep | AsyncStep | OperatorStep | { readonly type: 'union' };

/** A step and those that feed it. */
export type PlanNode<S extends PlanStep = PlanStep> = S & {
  readonly inputs: readonly PlanNode[];
  /** The steps that gave its inputs their event times. The lowest of their watermarks is in force. */
  readonly watermarks: readonly PlanNode<WatermarkStep>[];
};

/** What the fluent API builds: the steps that a batch's rows go through. It holds no state, and may run many times. */
export class Plan {
  /** Each after those that feed it, and a left input before a right one. Operators and watermarks are stored by this order. */
  readonly nodes: readonly PlanNode[];
  readonly sources: readonly PlanNode<SourceStep>[];
  readonly operators: readonly PlanNode<OperatorStep>[];
  readonly watermarks: readonly PlanNode<WatermarkStep>[];
  /** The `mapAsync` steps whose results reach state. A replay must use the same ones. */
  readonly recorded: readonly PlanNode[];

  constructor(last: PlanNode) {
    this.nodes = upstreamOf([last]);
    this.sources = this.nodes.filter((node) => node.type === 'source');
    this.operators = this.nodes.filter((node) => node.type === 'operator');
    this.watermarks = this.nodes.filter((node) => node.type === 'withWatermark');
    this.recorded = upstreamOf(this.operators).filter(({ type }) => type === 'mapAsync');
  }

  get hasIdleInputs(): boolean {
    return this.watermarks.some(({ idleAfterMs }) => idleAfterMs !== undefined);
  }

  /** The indexes of the watermarks that follow one source alone. */
  watermarksOf(source: PlanNode): number[] {
    return this.watermarks.flatMap((node, index) =>
      upstreamOf([node]).every((one) => one.type !== 'source' || one === source) ? index : [],
    );
  }

  /** The other watermarks that are in force together with one. */
  peersOf(watermark: PlanNode<WatermarkStep>): PlanNode<WatermarkStep>[] {
    const together = this.nodes.flatMap(({ watermarks }) => (watermarks.includes(watermark) ? watermarks : []));
    return [...new Set(together)].filter((one) => one !== watermark);
  }
}

function upstreamOf(nodes: readonly PlanNode[]): PlanNode[] {
  const found = new Set<PlanNode>();
  const visit = (node: PlanNode): void => {
    if (found.has(node)) return;
    node.inputs.forEach(visit);
    found.add(node);
  };
  nodes.forEach(visit);
  return [...found];
}

export function describePlan(plan: Plan): OperatorDescription[] {
  return plan.operators.map(({ operator }, id) => ({ id, ...operator.description }));
}
