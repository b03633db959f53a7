import { copyRow } from './copies';
import type { Plan, PlanNode } from './plan';
import type { TimedRows } from './row-steps';

/** Holds each step's rows until the last step that they feed has taken them. */
export class StepOutputs {
  /** Of the step that ran last. */
  last: TimedRows = { rows: [] };
  private readonly outputs = new Map<PlanNode, { output: TimedRows; readers: number }>();

  constructor(private readonly plan: Plan) {}

  set(node: PlanNode, output: TimedRows): void {
    const readers = this.plan.nodes.flatMap(({ inputs }) => inputs).filter((input) => input === node).length;
    this.outputs.set(node, { output, readers });
    this.last = output;
  }

  /** All but the last reader of a step get copies, since a function may change its rows. */
  inputsOf(node: PlanNode): TimedRows[] {
    return node.inputs.map((input) => {
      const held = this.outputs.get(input) as { output: TimedRows; readers: number };
      if (--held.readers > 0) return { ...held.output, rows: held.output.rows.map((row) => copyRow(row)) };
      this.outputs.delete(input);
      return held.output;
    });
  }
}
