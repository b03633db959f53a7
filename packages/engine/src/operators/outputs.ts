import { invalidArgument, show } from '@statekeep/core/for-packages';
import { checkFunction, settled } from '../arguments';
import type { StateSchema } from '../metadata/description';
import { checkSchema } from '../metadata/schema';
import { copyRow } from '../runtime/copies';
import { isBuiltIn, type Aggregator } from './aggregators';

/** A group's state, by the name of the output. */
export type Buffers = Record<string, unknown>;

type Output = readonly [name: string, aggregator: Aggregator<unknown>];

const RESERVED = ['key', 'window', '__proto__'];

/** An aggregation's aggregators, which work on the buffers of one group together. */
export class Outputs {
  private readonly outputs: readonly Output[];

  /** @param overlaps Whether a row may be in several groups. */
  constructor(aggregators: unknown, overlaps: boolean) {
    const outputs = checkedOutputs(aggregators);
    const sharesRows = outputs.length > 1 || overlaps;
    this.outputs = outputs.map(([output, one]) => [output, isBuiltIn(one) ? one : isolated(one, sharesRows)]);
  }

  get schema(): StateSchema {
    return {
      origin: 'derived',
      value: Object.fromEntries(this.outputs.map(([output, { schema = 'any' }]) => [output, schema])),
      aggregates: Object.fromEntries(this.outputs.map(([output, { name }]) => [output, name])),
    };
  }

  checkMergeable(): void {
    for (const [output, aggregator] of this.outputs) {
      if (typeof aggregator.merge === 'function') continue;
      throw invalidArgument(
        `A row can join two sessions into one, so the aggregator of ${show(output)} needs a merge(earlier, later) that returns the buffer of both.`,
      );
    }
  }

  initial(): Buffers {
    const buffers: Buffers = {};
    for (const [output, aggregator] of this.outputs) buffers[output] = aggregator.initial();
    return buffers;
  }

  /** A stored group's buffers for these outputs, some of which may have been added or removed since it was written. */
  restore(stored: unknown): Buffers {
    if (typeof stored !== 'object' || stored === null)
      throw invalidArgument(`The state of a group must be an object of buffers, not ${show(stored)}.`);
    const buffers: Buffers = {};
    for (const [output, aggregator] of this.outputs)
      buffers[output] = Object.hasOwn(stored, output) ? storedBuffer(stored as Buffers, output) : aggregator.initial();
    return buffers;
  }

  add(buffers: Buffers, row: unknown, arrival?: number): void {
    for (const [output, aggregator] of this.outputs)
      buffers[output] = returned('add', output, aggregator.add(buffers[output], row, arrival));
  }

  /** Merges into `earlier`. */
  merge(earlier: Buffers, later: Buffers): void {
    for (const [output, aggregator] of this.outputs)
      earlier[output] = returned('merge', output, aggregator.merge?.(earlier[output], later[output]));
  }

  /** Adds the results to `row`. An aggregator may change its buffer in doing so, so save the buffers first. */
  report(buffers: Buffers, row: Record<string, unknown>): unknown {
    for (const [output, aggregator] of this.outputs)
      row[output] = aggregator.result(Object.hasOwn(buffers, output) ? buffers[output] : aggregator.initial());
    return row;
  }
}

function storedBuffer(stored: Buffers, output: string): unknown {
  const buffer = stored[output];
  if (buffer !== undefined) return buffer;
  throw invalidArgument(
    `The stored buffer of ${show(output)} is undefined. Give it a value, or delete the field, with statekeep migrate --transform.`,
  );
}

function returned(method: string, output: string, buffer: unknown): unknown {
  if (buffer === undefined) throw invalidArgument(`The ${method} of ${show(output)} must return a buffer.`);
  return buffer;
}

/** A user's aggregator may start all keys from one object, and may keep a row that other outputs and windows get too. */
function isolated(aggregator: Aggregator<unknown>, sharesRows: boolean): Aggregator<unknown> {
  // Outside sessions there is no third argument, which a function with an optional parameter would notice.
  const add = (buffer: unknown, row: unknown, arrival: number | undefined) =>
    settled(arrival === undefined ? aggregator.add(buffer, row) : aggregator.add(buffer, row, arrival));
  return {
    name: aggregator.name,
    ...(aggregator.schema !== undefined && { schema: aggregator.schema }),
    initial: () => copyRow(settled(aggregator.initial())),
    add(buffer, row, arrival) {
      if (!sharesRows) return add(buffer, row, arrival);
      // Copying the smaller side keeps a growing buffer from making a batch quadratic.
      const isSmall = typeof buffer !== 'object' || buffer === null;
      return isSmall ? copyRow(add(buffer, row, arrival)) : add(buffer, copyRow(row), arrival);
    },
    ...(typeof aggregator.merge === 'function' && {
      merge: (earlier, later) => settled(aggregator.merge?.(earlier, later)),
    }),
    result: (buffer) => settled(aggregator.result(buffer)),
  };
}

function checkedOutputs(aggregators: unknown): Output[] {
  const outputs = Object.entries(Object(aggregators) as Record<string, Partial<Aggregator<unknown>> | undefined>);
  if (outputs.length === 0) throw invalidArgument('aggregate needs an object of outputs, such as { n: count() }.');
  for (const [output, given] of outputs) {
    if (RESERVED.includes(output)) throw invalidArgument(`An output cannot be called ${output}. Give it another name.`);
    if (typeof given !== 'object' || typeof given.name !== 'string')
      throw invalidArgument(`The output ${show(output)} must be an aggregator, such as count(), not ${show(given)}.`);
    for (const method of ['initial', 'add', 'result'] as const)
      checkFunction(`The ${method} of ${show(output)}`, Reflect.get(given, method));
    if (given.schema !== undefined) checkSchema(given.schema);
  }
  return outputs as [string, Aggregator<unknown>][];
}
