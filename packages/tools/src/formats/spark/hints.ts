import type { OperatorHint } from '@statekeep/spark';
import type { Source } from '../format';

/** Each flag is for the operator at hand, or has a part for each of several: `0=id INT;1=name STRING`. */
export function hintsOf(source: Source, partitionColumns?: readonly string[]): OperatorHint[] {
  const scoped = (flag: string | undefined, toHint: (text: string) => OperatorHint): OperatorHint[] => {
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
