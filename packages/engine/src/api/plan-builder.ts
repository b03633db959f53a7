import { checkFunction } from '../arguments';
import type { AsyncStep } from '../runtime/async-step';
import type { Operator } from '../runtime/operator';
import { Plan, type PlanNode, type PlanStep } from '../runtime/plan';
import type { RowStep } from '../runtime/row-steps';
import type { Source } from '../source';

type Watermarks = PlanNode['watermarks'];

/** Streams of one source share its reader. */
const beginnings = new WeakMap<Source<unknown>, PlanBuilder>();

/** A plan so far, and the watermarks that its rows are under. It is immutable, so that one stream can feed several others. */
export class PlanBuilder {
  private constructor(
    private readonly node: PlanNode,
    private readonly watermarks: Watermarks,
  ) {}

  static from(source: Source<unknown> | undefined): PlanBuilder {
    const builder =
      (source && beginnings.get(source)) ?? new PlanBuilder({ type: 'source', source, inputs: [], watermarks: [] }, []);
    if (source !== undefined) beginnings.set(source, builder);
    return builder;
  }

  get plan(): Plan {
    return new Plan(this.node);
  }

  /** The longest delay of its watermarks. It is absent if the rows have no event times. */
  get delayMs(): number | undefined {
    return this.watermarks.length === 0 ? undefined : Math.max(...this.watermarks.map(({ delayMs }) => delayMs));
  }

  addRowStep(step: RowStep): PlanBuilder {
    checkFunction(step.type, step.apply);
    if (step.type !== 'withWatermark') return this.add(step, [], this.watermarks);
    const node = { ...step, inputs: [this.node], watermarks: [] };
    return new PlanBuilder(node, [node]);
  }

  addAsyncStep(step: AsyncStep): PlanBuilder {
    return this.add(step, [], this.watermarks);
  }

  addUnion(others: readonly PlanBuilder[]): PlanBuilder {
    return this.add({ type: 'union' }, others, this.sharedWith(others) ?? []);
  }

  /** If only the first input has event times, the operator runs under that one's watermarks. */
  addOperator(operator: Operator, ...others: PlanBuilder[]): PlanBuilder {
    const watermarks = this.sharedWith(others) ?? this.watermarks;
    return this.add({ type: 'operator', operator }, others, watermarks, operator.keepsEventTime);
  }

  private sharedWith(others: readonly PlanBuilder[]): Watermarks | undefined {
    const all = [this, ...others].map(({ watermarks }) => watermarks);
    return all.some(({ length }) => length === 0) ? undefined : [...new Set(all.flat())];
  }

  private add(step: PlanStep, others: readonly PlanBuilder[], watermarks: Watermarks, keepsEventTime = true): PlanBuilder {
    const inputs = [this, ...others].map(({ node }) => node);
    return new PlanBuilder({ ...step, inputs, watermarks }, keepsEventTime ? watermarks : []);
  }
}
