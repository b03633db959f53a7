import { invalidArgument } from '@statekeep/core/for-packages';
import type { ToolBatch, ToolStore } from '@statekeep/spark/for-tools';
import type { CheckpointLayout, Shape, StoreRef } from '../format';

/** The types whose JSON form is a string. Year-month intervals are numbers. */
const TEXT_TYPE = /^(STRING|(VAR)?CHAR|BINARY|BIGINT|DECIMAL|TIME|INTERVAL (DAY|HOUR|MINUTE|SECOND))/;

export const NO_LAYOUT: CheckpointLayout = { backend: 'unknown', stateVersion: undefined, operators: [], details: {} };

export function layoutOf({ id, provider, watermarkMs, operators }: ToolBatch): CheckpointLayout {
  const watermark = new Date(watermarkMs).toJSON() as string | null;
  return {
    backend: provider,
    stateVersion: id + 1,
    watermark: watermarkMs > 0 ? watermarkMs : undefined,
    details: watermarkMs > 0 ? { watermark: watermark ?? watermarkMs } : {},
    operators: operators.map(({ id, name, partitions, stores }) => ({
      ...{ id, name, partitions, details: {} },
      stores: stores.map(({ name, keySchema, valueSchema, keyTypes, valueTypes }) => ({
        ...{ name, keySchema, valueSchema },
        keyShape: keyTypes && shapeOf(keyTypes),
        valueShape: valueTypes && shapeOf(valueTypes),
      })),
    })),
  };
}

export function storeOf({ id, operators }: ToolBatch, { operatorId, storeName }: StoreRef) {
  const operator = operators.find((candidate) => candidate.id === operatorId);
  const store: ToolStore | undefined = operator?.stores.find(({ name }) => name === storeName);
  if (operator && store) return { store, partitions: operator.partitions };
  throw invalidArgument(`Batch ${id} has no store ${storeName} in operator ${operatorId}. Run statekeep inspect.`);
}

function shapeOf(types: Readonly<Record<string, string>>): Shape {
  return Object.fromEntries(
    Object.entries(types).map(([name, type]) => [name, TEXT_TYPE.test(type) ? 'string' : 'any']),
  );
}
