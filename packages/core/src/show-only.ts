import { inspect, type InspectOptions } from 'node:util';

/** Makes `console.log` of a class's instances show just these members. The others lead to the config, and so to its secrets. */
export function showOnly<T extends object>(type: { prototype: T }, label: string, members: readonly (keyof T)[]): void {
  Object.defineProperty(type.prototype, inspect.custom, {
    value(this: T, _depth: number, options: InspectOptions): string {
      return `${label} ${inspect(Object.fromEntries(members.map((name) => [name, this[name]])), options)}`;
    },
  });
}
