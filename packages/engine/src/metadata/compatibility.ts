import { invalidConfig, show } from '@statekeep/core/for-packages';
import { isSameTimeZone } from '@statekeep/files';
import { ChangedOutputs } from './changed-outputs';
import type { OperatorDescription, VariableDescription } from './description';
import { schemaFits } from './schema';

/** What a refusal advises, apart from changing the query back. Each is a sentence. */
export interface Remedies {
  /** For operators that cannot use the state at all. */
  readonly startOver: string;
  /** For one whose values have another form. */
  convert(operatorId: number): string;
}

/**
 * Refuses a query's operators unless they can take the state of the recorded ones.
 * Returns what to record from now on, which keeps the schemas that were observed.
 */
export function checkCompatible(
  recorded: readonly OperatorDescription[],
  wanted: readonly OperatorDescription[],
  remedies: Remedies,
): OperatorDescription[] {
  const open = recorded.length < wanted.length && recorded.every(({ kind }) => kind === 'unknown');
  if (recorded.length !== wanted.length && !open) {
    const names = (operators: readonly OperatorDescription[]) => show(operators.map(({ name }) => name));
    throw invalidConfig(
      `The checkpoint has the stateful operators ${names(recorded)}, and the query has ${names(wanted)}. Change the query back. ${remedies.startOver}`,
    );
  }
  return wanted.map((operator, i) => {
    const old = recorded[i];
    if (old === undefined) return operator;
    const outputs = operator.schema.aggregates && new ChangedOutputs(old, operator);
    const problem =
      identityMisfit(old, operator, remedies.startOver) ?? stateMisfit(old, operator, outputs, remedies.convert(i));
    if (problem !== undefined)
      throw invalidConfig(`Operator ${i} (${show(operator.name)}) does not fit the checkpoint: ${problem}`);
    const fitted = outputs?.description ?? operator;
    const { key, value } = old.schema;
    const keepsValue = operator.schema.origin === 'observed' && value !== undefined;
    // Stored timers belong to their clock even while the operator has none.
    const { timeMode } = old.parameters;
    return {
      ...fitted,
      parameters: { ...(timeMode !== undefined && { timeMode }), ...fitted.parameters },
      schema: { ...fitted.schema, ...(key !== undefined && { key }), ...(keepsValue && { value }) },
    };
  });
}

function identityMisfit(old: OperatorDescription, operator: OperatorDescription, remedy: string): string | undefined {
  const changed = (what: string, from: unknown, to: unknown) =>
    `its ${what} was ${show(from)} and is now ${show(to)}. Change it back. ${remedy}`;
  if (old.kind !== 'unknown') {
    if (old.kind !== operator.kind) return changed('kind', old.kind, operator.kind);
    if (old.name !== operator.name && old.name !== old.kind) return changed('name', old.name, operator.name);
  }
  const grouping = ({ stores }: OperatorDescription) => (stores[0]?.keyAt === undefined ? 'by key' : 'by window');
  if (grouping(old) !== grouping(operator)) return changed('grouping', grouping(old), grouping(operator));
  const { timeZone: oldZone = 'none', ...parameters } = old.parameters;
  const { timeZone = 'none' } = operator.parameters;
  if (old.kind !== 'unknown' && !isSameTimeZone(oldZone, timeZone)) return changed('timeZone', oldZone, timeZone);
  const parameter = firstChange(parameters, operator.parameters);
  return parameter && changed(...parameter);
}

function stateMisfit(
  old: OperatorDescription,
  operator: OperatorDescription,
  outputs: ChangedOutputs | undefined,
  remedy: string,
): string | undefined {
  const changed = (what: string, from: unknown, to: unknown) =>
    `its ${what} was ${JSON.stringify(from)} and is now ${JSON.stringify(to)}. Change it back. ${remedy}`;
  const [oldCodec = 'none', codec = 'none'] = [old.stores[0]?.valueCodec, operator.stores[0]?.valueCodec];
  if (oldCodec !== codec)
    return `${changed('codec', oldCodec, codec)} The module exports the two codecs as sourceCodec and valueCodec, with null for none.`;
  for (const { variable } of operator.stores) {
    const before = old.stores.find((store) => store.variable?.name === variable?.name)?.variable;
    if (before === undefined || variable === undefined) continue;
    const form = ({ kind, codec }: VariableDescription) =>
      `a ${kind}${codec === undefined ? '' : ` with the codec ${show(codec)}`}`;
    if (form(before) !== form(variable))
      return `its variable ${show(variable.name)} was ${form(before)} and is now ${form(variable)}. Change it back, or give it a new name to start it empty. ${remedy}`;
  }
  if (outputs?.problem !== undefined) return `${outputs.problem} ${remedy}`;
  const [stored, wanted] = [old.schema.value, operator.schema.value];
  if (stored !== undefined && wanted !== undefined && !(outputs?.buffersFit ?? schemaFits(stored, wanted)))
    return changed('state schema', stored, wanted);
  const aggregate = firstChange(old.schema.aggregates ?? {}, operator.schema.aggregates ?? {});
  return aggregate && changed(`aggregate ${aggregate[0]}`, aggregate[1], aggregate[2]);
}

type Choices = Readonly<Record<string, unknown>>;

/** Only what both have can differ, so that a timeout may be added or taken away. */
function firstChange(old: Choices, wanted: Choices): [name: string, from: unknown, to: unknown] | undefined {
  const name = Object.keys(old).find((one) => Object.hasOwn(wanted, one) && old[one] !== wanted[one]);
  return name === undefined ? undefined : [name, old[name], wanted[name]];
}
