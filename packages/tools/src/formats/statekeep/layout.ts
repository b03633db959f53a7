import type { Schema } from '@statekeep/engine';
import {
  STATE_STORE,
  type CheckpointRecord as LogRecord,
  type OperatorDescription,
  type StoreDescription,
} from '@statekeep/engine/for-tools';
import type { CheckpointLayout, Details, StoreLayout } from '../format';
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
      stores: operator.stores.map((store) => storeLayoutOf(operator, store)),
      details: { kind: operator.kind, ...operator.parameters, schema: operator.schema.origin },
    })),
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
