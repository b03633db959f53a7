import { messageOf, StateStoreError, type Key } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { Schema } from '@statekeep/engine';
import {
  checkSchema,
  isTimeIndex,
  variablesOf,
  WAKE_TIME,
  type OperatorDescription,
  type StoreDescription,
  type VariableView,
} from '@statekeep/engine/for-tools';
import type { Replacement, StoredRow, Transform } from '../format';
import { codecsOf, isRaw, raw, readable } from './codecs';
import type { Copying, Rewritten } from './copying';
import { ItemSorter } from './item-sorter';
import { KeyMoves } from './key-moves';
import type { Blame, MovingRow } from './repartitioner';
import { SchemaWatch } from './schema-watch';
import { storedItems, VariableInput } from './variable-input';

/** Writes the variables that `write` or a transform replaces, and the timers if they have to follow. */
export async function rewriteVariables(copying: Copying, operator: OperatorDescription): Promise<Rewritten> {
  const { replacement, transform } = copying.edits;
  const blame: Blame = replacement
    ? ({ line = 0 }, problem) => replacement.refuse(line, problem)
    : ({ key }, problem) =>
        invalidArgument(`The transform's row for the key ${show(key)} cannot be stored: ${problem}`);
  const variables = variablesOf(operator);
  await using sorter = await ItemSorter.open(copying, variables, blame);
  const rewrite = new VariableRewrite(copying, operator, variables, sorter, blame);
  await (replacement ? rewrite.replace(replacement) : rewrite.transform(transform as Transform));
  return await rewrite.finish();
}

/** Headers and trees hold their items' times too, so a reset of the time builds them anew. */
export async function retimeVariables(copying: Copying, operator: OperatorDescription): Promise<Rewritten> {
  const variables = variablesOf(operator);
  for (const variable of variables) {
    const blame: Blame = (_, problem) =>
      new StateStoreError('CORRUPT', `In ${variable.name} of operator ${operator.id}, ${problem}`);
    await using sorter = await ItemSorter.open(copying, [variable], blame);
    copying.progress.start(`Reading ${variable.name} of operator ${operator.id}`);
    for await (const [rows] of storedItems(copying, operator.id, variable, raw, copying.edits.latestTime)) {
      for (const row of rows) sorter.add(variable, row);
      await sorter.drain();
    }
    await sorter.restore(operator.id, variable, variable.codec);
  }
  return { operator, done: variables.map(({ storeName }) => storeName) };
}

class VariableRewrite {
  /** By name, the variables that may get rows. */
  private readonly inputs = new Map<string, VariableInput>();
  private readonly rebuilt = new Set<VariableView>();
  private readonly timers: VariableView;
  private readonly watch: SchemaWatch;
  /** An operator's schema is of its sessions' buffers. Other variables have none. */
  private readonly hasSchema: boolean;
  private lastWoken: { key: unknown } | undefined;

  constructor(
    private readonly copying: Copying,
    private readonly operator: OperatorDescription,
    private readonly variables: readonly VariableView[],
    private readonly sorter: ItemSorter,
    private readonly blame: Blame,
  ) {
    const { replacement, transform } = copying.edits;
    this.timers = variables.at(-1) as VariableView;
    this.hasSchema = operator.kind === 'sessions';
    const chosen = variables.filter(({ name }) => (replacement ?? transform)?.variables?.includes(name));
    if (chosen.some(({ derived }) => derived)) {
      throw invalidArgument(
        `Operator ${operator.id} sets its timers from its rows, so they cannot be changed. Choose another --store.`,
      );
    }
    if (transform) checkExports(transform, chosen);
    for (const variable of chosen) {
      const { from, to } = codecsOf((variable.kind !== 'timers' && transform) || {}, variable.codec);
      this.inputs.set(
        variable.name,
        new VariableInput(copying, operator, variable, (name) => from ?? readable(name), to),
      );
    }
    const { origin, value } = operator.schema;
    const required = transform
      ? (transform.valueSchema as Schema | undefined)
      : origin === 'observed'
        ? undefined
        : value;
    const seesValues = this.hasSchema || required !== undefined;
    this.watch = new SchemaWatch({ name: '', derived: false }, required, seesValues);
  }

  /** Of several variables, only those that the rows name are replaced, so that a part of an export cannot empty the rest. */
  async replace(replacement: Replacement): Promise<void> {
    const { progress, warn } = this.copying;
    progress.start('Reading the input');
    for await (const rows of replacement.rows) {
      for (const row of rows) {
        const input = this.inputOf(row);
        row.expirySecs ??= await input.usualExpirySecs();
        this.add(input, row);
      }
      await this.sorter.drain();
      progress.advance(rows.length);
    }
    const chosen = [...this.inputs.values()].map(({ variable }) => variable);
    if (chosen.length === 1) this.rebuilt.add(chosen[0] as VariableView);
    if (this.rebuilt.size === 0)
      throw invalidArgument('The input has no rows. Name the variable to empty with --store.');
    for (const variable of chosen) {
      if (!this.rebuilt.has(variable) && (await this.hasRows(variable)))
        warn(
          `The input has no row of ${show(variable.name)}, so that stays as it was. To empty it, name it with --store.`,
        );
    }
  }

  async transform(transform: Transform): Promise<void> {
    const { copying, operator, timers, sorter } = this;
    const unseen = this.variables.filter(({ name, derived }) => !this.inputs.has(name) && derived !== true);
    const others = unseen.filter((variable) => variable !== timers);
    await using moves = unseen.length === 0 ? undefined : await KeyMoves.open(copying, others);
    for (const { variable, oldCodec } of this.inputs.values()) {
      this.rebuilt.add(variable);
      copying.progress.start(`Transforming ${variable.name}`);
      for await (const [rows, source] of storedItems(copying, operator.id, variable, oldCodec)) {
        const named = rows.map((row) => ({ variable: variable.name, ...row }));
        for await (const page of transform.apply(named, source.id.partitionId)) {
          for (const row of page.rows) this.add(this.inputOf(row), row);
          await sorter.drain();
          await moves?.see(page, source);
        }
      }
    }
    if (moves?.hasMoved === true && unseen.includes(timers)) await this.addTimers(moves.carry(this.oldRows(timers)));
  }

  async finish(): Promise<Rewritten> {
    const { copying, operator, timers, rebuilt, inputs } = this;
    if (this.wakes) {
      const keepsRows = this.variables.some((variable) => variable !== timers && !rebuilt.has(variable));
      await this.addTimers(keepsRows ? this.oldRows(timers) : []);
    }
    const codecs = new Map<string, string | undefined>();
    for (const variable of rebuilt) {
      const input = inputs.get(variable.name);
      await this.sorter.restore(operator.id, variable, input?.codec?.name);
      for (const warning of (await input?.warnings()) ?? []) copying.warn(warning);
      codecs.set(variable.storeName, input?.codec?.name);
    }
    const stores = operator.stores.map((store) =>
      codecs.has(store.name) ? withCodec(store, codecs.get(store.name)) : store,
    );
    const seen = this.watch.schemaAfter(operator.schema, copying.edits.replacement !== undefined, copying.warn);
    const schema = this.hasSchema ? seen : { ...operator.schema, ...(seen.key !== undefined && { key: seen.key }) };
    return { operator: { ...operator, schema, stores }, done: [...codecs.keys()] };
  }

  /** Only the query knows when the rows of a join or a session fall due, so it is made to look at each key that got any. */
  private get wakes(): boolean {
    return this.timers.derived === true && this.timers.clock !== undefined;
  }

  private inputOf(row: MovingRow): VariableInput {
    const names = [...this.inputs.keys()];
    const name = row.variable ?? (names.length === 1 ? names[0] : undefined);
    const input = name === undefined ? undefined : this.inputs.get(name);
    if (input !== undefined) return input;
    const listed = names.map((one) => show(one)).join(', ');
    throw this.blame(
      row,
      name === undefined
        ? `the row names no variable. Give it the field variable, or choose among ${listed} with --store.`
        : `its variable is ${show(name)}, and only ${listed} can be written here.`,
    );
  }

  private add(input: VariableInput, row: MovingRow): void {
    const { variable } = input;
    const { key, value } = row;
    try {
      input.prepare(row);
    } catch (error) {
      throw this.blame(row, messageOf(error));
    }
    this.sorter.add(variable, row);
    this.rebuilt.add(variable);
    try {
      const hasValue = variable.kind !== 'timers' && row.removed !== true && !isRaw(input.codec);
      if (hasValue) this.watch.see({ key, value: this.hasSchema ? (value as { buffers: unknown }).buffers : value });
      else this.watch.seeKey(key as Key);
    } catch (error) {
      throw this.blame(row, messageOf(error));
    }
    if (!this.wakes || (this.lastWoken !== undefined && this.lastWoken.key === key)) return;
    this.lastWoken = { key };
    this.sorter.add(this.timers, { key, time: WAKE_TIME, value: null, line: row.line });
  }

  private async addTimers(pages: AsyncIterable<readonly StoredRow[]> | never[]): Promise<void> {
    this.rebuilt.add(this.timers);
    this.copying.progress.start(`Reading timers of operator ${this.operator.id}`);
    for await (const rows of pages) {
      for (const row of rows) this.sorter.add(this.timers, row);
      await this.sorter.drain();
    }
  }

  private async *oldRows(variable: VariableView): AsyncGenerator<StoredRow[]> {
    for await (const [rows] of storedItems(this.copying, this.operator.id, variable, raw)) yield rows;
  }

  private async hasRows({ storeName }: VariableView): Promise<boolean> {
    const { batch, state } = this.copying;
    return (await state.count(batch.partitionsOf({ operatorId: this.operator.id, storeName }))) > 0;
  }
}

function checkExports({ valueSchema, sourceCodec, valueCodec }: Transform, chosen: readonly VariableView[]): void {
  if (valueSchema !== undefined) checkSchema(valueSchema);
  const [only, ...others] = chosen.filter(({ kind }) => kind !== 'timers');
  const hasCodecs = sourceCodec !== undefined || valueCodec !== undefined;
  if (others.length > 0 && (hasCodecs || valueSchema !== undefined))
    throw invalidArgument("The transform's codecs and valueSchema are for one variable. Name it with --store.");
  if (hasCodecs && (only === undefined || isTimeIndex(only)))
    throw invalidArgument('Only a value, a list or a map can have a codec. Take the codecs out of the transform.');
}

function withCodec(store: StoreDescription, codec: string | undefined): StoreDescription {
  if (store.variable === undefined) return store;
  const { name, kind } = store.variable;
  return { ...store, variable: { name, kind, ...(codec !== undefined && { codec }) } };
}
