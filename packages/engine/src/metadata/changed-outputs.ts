import { show } from '@statekeep/core/for-packages';
import { REMOVED_OUTPUTS, type OperatorDescription } from './description';
import { schemaFits, widenNumber, type Schema } from './schema';

type Fields = Exclude<Schema, string>;

/** How an aggregation's outputs differ from the recorded ones. A group's buffers are brought up to date when it next gets a row. */
export class ChangedOutputs {
  private readonly wanted: Fields;
  /** Absent if the schema does not tell which fields are stored. */
  private readonly stored: Map<string, { schema: Schema; inEveryGroup: boolean }> | undefined;
  private readonly removedBefore: string[];
  private readonly removedNow: string[];

  constructor(
    private readonly old: OperatorDescription,
    private readonly operator: OperatorDescription,
  ) {
    const { value, aggregates = {} } = old.schema;
    this.wanted = operator.schema.value as Fields;
    const isOutput = (name: string) => Object.hasOwn(aggregates, name) || Object.hasOwn(this.wanted, name);
    if (typeof value === 'object') {
      this.stored = new Map();
      for (const [field, schema] of Object.entries(value)) {
        // An output's own name may end in a question mark.
        const name = isOutput(field) ? field : field.replace(/\?$/, '');
        this.stored.set(name, { schema, inEveryGroup: name === field });
      }
    }
    const listed = JSON.parse(String(old.parameters[REMOVED_OUTPUTS] ?? '[]')) as string[];
    this.removedBefore = listed.filter((name) => this.stored?.has(name) ?? true);
    this.removedNow = [...(this.stored?.keys() ?? [])].filter(
      (name) => !Object.hasOwn(this.wanted, name) && !listed.includes(name),
    );
  }

  /** Whether the outputs that stay can take their buffers. */
  get buffersFit(): boolean {
    const { stored, wanted } = this;
    if (stored === undefined) return schemaFits(this.old.schema.value ?? 'any', wanted);
    return Object.entries(wanted).every(([name, schema]) => schemaFits(stored.get(name)?.schema ?? 'null', schema));
  }

  /** A change that would revive old buffers, or lose some by mistake. */
  get problem(): string | undefined {
    const outputs = Object.keys(this.wanted);
    const revived = outputs.find((name) => this.removedBefore.includes(name));
    if (revived !== undefined)
      return `its output ${show(revived)} was removed earlier, and some groups may still have buffers for it that missed the rows since. Give it another name, or leave it out until a transform has deleted that field.`;
    const [was, is] = [this.old.schema.aggregates, this.operator.schema.aggregates];
    for (const added of outputs.filter((name) => this.stored?.has(name) === false)) {
      const removed = this.removedNow.find((name) => was === undefined || was[name] === is?.[added]);
      if (removed !== undefined)
        return `its output ${show(removed)} seems to be renamed to ${show(added)}, which would start from nothing. Change it back. If that is what you mean, remove the one and add the other in separate runs.`;
    }
    return undefined;
  }

  /** What to record. The schema marks as optional what only some groups have. */
  get description(): OperatorDescription {
    const { operator, stored } = this;
    const removed = [...this.removedBefore, ...this.removedNow];
    const fields = Object.entries(this.wanted).map(([name, schema]): [string, Schema] => {
      const before = stored?.get(name);
      const isInEveryGroup = stored === undefined || before?.inEveryGroup === true;
      return [isInEveryGroup ? name : `${name}?`, widenNumber(schema, before?.schema)];
    });
    for (const name of removed) fields.push([`${name}?`, stored?.get(name)?.schema ?? 'any']);
    return {
      ...operator,
      parameters: { ...operator.parameters, ...(removed.length > 0 && { [REMOVED_OUTPUTS]: JSON.stringify(removed) }) },
      schema: { ...operator.schema, value: Object.fromEntries(fields) },
    };
  }
}
