import { invalidArgument } from '@statekeep/core/for-packages';
import type { ToolBatch, ToolHint } from '@statekeep/spark/for-tools';
import type { OpenRequest } from '../format';

/** Each flag is for the operator at hand, or has a part for each of several: `0=id INT;1=name STRING`. */
export function hintsOf(source: OpenRequest, partitionColumns?: readonly string[]): ToolHint[] {
  const scoped = (flag: string | undefined, toHint: (text: string) => ToolHint): ToolHint[] => {
    if (flag === undefined) return [];
    if (!/^\s*\d+=/.test(flag)) return [{ operatorId: source.operatorId, ...toHint(flag) }];
    return flag.split(/;(?=\s*\d+=)/).map((part) => {
      const at = part.indexOf('=');
      return { operatorId: Number(part.slice(0, at)), ...toHint(part.slice(at + 1)) };
    });
  };
  return [
    ...scoped(source.keySchema, (keySchema) => ({ keySchema })),
    ...scoped(source.valueSchema, (valueSchema) => ({ valueSchema })),
    ...scoped(source.operatorName, (name) => ({ name })),
    ...scoped(partitionColumns?.join(), (names) => ({ partitionColumns: names.split(',').map((name) => name.trim()) })),
  ];
}

/** A part for an operator that is not there would be dropped unseen. `write` may be adding the chosen one. */
export function checkHints(source: OpenRequest, hints: readonly ToolHint[], { operators }: ToolBatch): void {
  const ids = [undefined, source.operatorId ?? 0, ...operators.map(({ id }) => id)];
  const stray = hints.find(({ operatorId }) => !ids.includes(operatorId));
  if (stray)
    throw invalidArgument(
      `A flag has a part for operator ${stray.operatorId}, which the checkpoint does not have. Run statekeep inspect.`,
    );
}
