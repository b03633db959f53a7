import { checkFunction } from '../arguments';
import type { Operator } from '../runtime/operator';
import type { Plan, Step } from '../runtime/plan';
import type { RowStep } from '../runtime/row-steps';

/** A plan so far, and the watermark that its rows are under. It is immutable, so that one stream can begin several queries. */
export class PlanBuilder {
  private constructor(
    readonly plan: Plan,
    readonly watermark: { readonly index: number; readonly delayMs: number } | undefined,
  ) {}

  static from(source: Plan['source']): PlanBuilder {
    return new PlanBuilder({ source, steps: [] }, undefined);
  }

  addRowStep(step: RowStep): PlanBuilder {
    checkFunction(step.type, step.apply);
    if (step.type !== 'withWatermark') return this.add(step, this.watermark);
    const index = this.plan.steps.filter(({ type }) => type === 'withWatermark').length;
    return this.add(step, { index, delayMs: step.delayMs });
  }

  addOperator(operator: Operator): PlanBuilder {
    const step = { type: 'operator', operator, watermark: this.watermark?.index } as const;
    return this.add(step, operator.keepsEventTime ? this.watermark : undefined);
  }

  private add(step: Step, watermark: PlanBuilder['watermark']): PlanBuilder {
    return new PlanBuilder({ ...this.plan, steps: [...this.plan.steps, step] }, watermark);
  }
}
