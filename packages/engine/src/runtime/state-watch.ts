import { types } from 'node:util';
import type { Key } from '@statekeep/core';
import { isPlain } from '@statekeep/core/for-engine';
import { show } from '@statekeep/core/for-packages';
import type { StateSchema } from '../metadata/description';
import { classOf, observeSchema, widenNumbers } from '../metadata/schema';
import type { Warnings } from '../warnings';

/** How many of a batch's states are looked at. */
const SAMPLES = 4;
/** How many of a state's objects are looked at. */
const MAX_OBJECTS = 256;

/** Looks at a few of one operator's keys and states in a batch, for its schema and for what the store would change. */
export class StateWatch {
  private samples = 0;

  constructor(
    public schema: StateSchema,
    private readonly step: string,
    private readonly hasCodec: boolean,
    private readonly warnings: Warnings,
  ) {}

  get wantsMore(): boolean {
    return this.samples < SAMPLES;
  }

  see(key: Key, state: unknown): void {
    this.samples++;
    const { origin, value } = this.schema;
    this.seeKey(key);
    if (origin === 'observed') this.schema = { ...this.schema, value: observeSchema(state, value) };
    if (origin === 'derived' && value !== undefined)
      this.schema = { ...this.schema, value: widenNumbers(value, observeSchema(state)) };
    if (!this.hasCodec) this.warnOfLosses(state);
  }

  /** For an operator that has variables. Their items have no schema. */
  seeKey(key: Key): void {
    this.schema = { ...this.schema, key: observeSchema(key, this.schema.key) };
  }

  seeItem(item: unknown): void {
    if (this.samples++ < SAMPLES) this.warnOfLosses(item);
  }

  /** A changed key function finds none of the state, and would start every key from nothing. */
  compareKeys(fresh: readonly Key[], stored: readonly Key[]): void {
    const [ours, theirs] = [fresh.filter((key) => key !== null), stored.filter((key) => key !== null)];
    if (ours.length === 0 || theirs.length === 0) return;
    if (ours.some((key) => theirs.some((other) => sameShape(key, other)))) return;
    this.warnings.once(
      `keys of ${this.step}`,
      () =>
        `The keys of ${this.step} look like ${show(ours[0])}, but its stored keys look like ${show(theirs[0])}, so their state is not found. Change the key function back, or convert the stored keys with \`statekeep migrate --transform\`.`,
    );
  }

  /** These would show only in a later batch, as a TypeError or a wrong result. */
  private warnOfLosses(state: unknown): void {
    const objects = new Set<object>();
    const add = (value: unknown): void => {
      if (typeof value !== 'object' || value === null || objects.size >= MAX_OBJECTS) return;
      if (objects.has(value) && this.schema.aggregates !== undefined && !types.isDate(value)) {
        this.warnings.once(
          `aliases in ${this.step}`,
          () =>
            `A buffer of ${this.step} holds ${show(value)} in two places. They are two objects in later batches, so do not change one through the other.`,
        );
      }
      objects.add(value);
    };
    add(state);
    for (const object of objects) {
      const name = classOf(object);
      if (name !== undefined) {
        const remedy = 'Give the operator or its variable a codec, or keep plain data';
        this.warnings.once(
          `class in ${this.step}`,
          () =>
            `The state of ${this.step} ${object === state ? 'is' : 'holds'} a ${name}, and will come back without its methods. ${remedy}.`,
        );
      } else if (Object.getPrototypeOf(object) === null) {
        this.warnings.once(
          `dictionaries in ${this.step}`,
          () =>
            `The state of ${this.step} has an object with no prototype. It comes back as an ordinary object, which seems to have keys such as 'constructor'. Use a Map.`,
        );
      } else if (Array.isArray(object)) object.slice(0, SAMPLES).forEach(add);
      else if (isPlain(object)) Object.values(object).forEach(add);
    }
  }
}

function sameShape(a: Key, b: Key): boolean {
  if (a === null || b === null) return true;
  if (!Array.isArray(a) || !Array.isArray(b)) return observeSchema(a) === observeSchema(b);
  return a.length === b.length && a.every((element: Key, i) => sameShape(element, b[i] as Key));
}
