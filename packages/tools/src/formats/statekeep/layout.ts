import type { Schema } from '@statekeep/engine';
import {
  hasVariables,
  STATE_STORE,
  variablesOf,
  type CheckpointRecord as LogRecord,
  type OperatorDescription,
  type QueryRecord,
  type StoreDescription,
  type VariableView,
} from '@statekeep/engine/for-tools';
import type { CheckpointLayout, Details, InputLayout, StoreLayout } from '../format';
import { backendOf } from './backends';
import { isRaw, readable } from './codecs';

export function layoutOf({ query, batch, open }: LogRecord): CheckpointLayout {
  const { queryName } = query.config;
  const watermarks = (batch?.watermarks ?? []).map(({ current }) => current ?? -Infinity);
  return {
    backend: backendOf(query),
    stateVersion: batch === undefined ? 0 : batch.batchId + 1,
    operators: query.operators.map((operator) => ({
      id: operator.id,
      name: operator.name,
      partitions: query.partitions,
      stores: hasVariables(operator)
        ? variablesOf(operator).map((variable) => variableLayoutOf(operator, variable))
        : operator.stores.map((store) => storeLayoutOf(operator, store)),
      details: { kind: operator.kind, ...operator.parameters, schema: operator.schema.origin },
    })),
    inputs: inputsOf(query),
    watermark: watermarks.some(Number.isFinite) ? Math.max(...watermarks) : undefined,
    latestTime: (open ?? batch)?.time,
    details: present({
      id: query.id,
      queryName,
      source: query.source,
      origin: query.origin,
      batchTime: batch && timeText(batch.time),
      watermark: timeText(Math.min(...watermarks)),
      openBatchId: open?.batchId,
      ...query.defaults,
    }),
  };
}

/** The log joins the inputs' names into one text. An origin may have the separator in it, and is then not told apart. */
function inputsOf({ source, origin, inputs = 1 }: QueryRecord): InputLayout[] {
  const split = (text: string | undefined) => {
    const parts = inputs === 1 ? [text] : (text?.split(' + ') ?? []);
    return parts.length === inputs ? parts : [];
  };
  const origins = split(origin).map((one) => (one === '?' ? undefined : one));
  return split(source).flatMap((name, i) => (name === undefined ? [] : { source: name, origin: origins[i] }));
}

function variableLayoutOf({ schema }: OperatorDescription, variable: VariableView): StoreLayout {
  const { name, kind, codec, fields, derived = false } = variable;
  const value = kind === 'sessions' ? { end: 'number', buffers: schema.value ?? 'any' } : undefined;
  return {
    name,
    keySchema: schema.key && schemaText(schema.key),
    valueSchema: codec === undefined ? value && schemaText(value as Schema) : `any, through the codec ${codec}`,
    keyShape: schema.key,
    valueShape: codec !== undefined && isRaw(readable(codec)) ? 'bytes' : value,
    variable: { kind, fields, derived },
  };
}

function storeLayoutOf({ schema }: OperatorDescription, { name, keyAt, valueCodec }: StoreDescription): StoreLayout {
  const shapes =
    keyAt === undefined ? { keyShape: schema.key } : { keyShape: 'array', keyAt, innerKeyShape: schema.key };
  const key = schemaText(schema.key ?? 'any');
  if (name !== STATE_STORE)
    return { name, ...shapes, keySchema: `[time, ${key}]`, valueShape: undefined, valueSchema: undefined };
  const value = schema.value && schemaText(schema.value);
  return {
    name,
    ...shapes,
    keySchema: keyAt === undefined ? schema.key && key : `[window start, ${key}]`,
    valueShape: valueCodec !== undefined && isRaw(readable(valueCodec)) ? 'bytes' : schema.value,
    valueSchema: valueCodec === undefined ? value : `${value ?? 'any'}, through the codec ${valueCodec}`,
  };
}

export function schemaText(schema: Schema): string {
  if (typeof schema === 'string') return schema;
  const fields = Object.entries(schema).map(([name, field]) => `${name}: ${schemaText(field)}`);
  return `{ ${fields.join(', ')} }`;
}

/** Nothing for a time that no date can hold, such as a watermark before the first row. */
function timeText(millis: number): string | undefined {
  const date = new Date(millis);
  return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
}

function present(details: Partial<Details>): Details {
  return Object.fromEntries(Object.entries(details).filter(([, value]) => value !== undefined)) as Details;
}
