import { types } from 'node:util';
import type { Key } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { Schema, StateSchema } from '@statekeep/engine';
import { groupingKeyOf, observeSchema, schemaFits, type StoreDescription } from '@statekeep/engine/for-tools';
import type { StoredRow } from '../format';
import { schemaText } from './layout';

/** Values of more shapes than this are all checked in full. */
const REMEMBERED_SHAPES = 1000;

/** Checks a store's new rows, and finds their schema. */
export class SchemaWatch {
  private key: Schema | undefined;
  private value: Schema | undefined;
  private readonly shapes = new Set<string>();

  constructor(
    private readonly store: StoreDescription,
    private readonly required: Schema | undefined,
    /** False when values are the bytes of a codec that the tools do not have. */
    private readonly seesValues: boolean,
  ) {}

  see({ key, value }: StoredRow): void {
    this.seeKey(key as Key);
    if (!this.seesValues) return;
    const schema = observeSchema(value);
    const shape = JSON.stringify(schema);
    if (this.shapes.has(shape)) return;
    if (this.required !== undefined && !schemaFits(schema, this.required))
      throw invalidArgument(`the value ${show(value)} does not fit the schema ${schemaText(this.required)}.`);
    this.value = observeSchema(value, this.value);
    if (this.shapes.size < REMEMBERED_SHAPES) this.shapes.add(shape);
  }

  seeKey(key: Key): void {
    if (this.store.keyAt !== undefined) this.checkTimedKey(key);
    this.key = observeSchema(groupingKeyOf(this.store, key), this.key);
  }

  /** A transform may change what the values mean, so it keeps nothing of the old schema, which `write` has to fit. */
  schemaAfter(old: StateSchema, isWrite: boolean, warn: (message: string) => void): StateSchema {
    const { key, value, required } = this;
    const compare = (what: string, before: Schema | undefined, now: Schema | undefined) => {
      if (isWrite && before !== undefined && now !== undefined && !schemaFits(now, before))
        warn(
          `The ${what} were ${schemaText(before)} and are now ${schemaText(now)}. Check that the query expects that.`,
        );
    };
    compare('keys', old.key, key);
    compare('values', old.value, value);
    const keys = key === undefined ? {} : { key };
    if (!isWrite && required !== undefined) return { origin: 'declared', ...keys, value: required };
    if (required !== undefined || !this.seesValues) return { ...old, ...keys };
    return { origin: 'observed', ...keys, ...(value !== undefined && { value }) };
  }

  private checkTimedKey(key: unknown): void {
    const { derived } = this.store;
    const [time] = Array.isArray(key) && key.length === 2 ? (key as unknown[]) : [];
    if (derived ? time === null || typeof time === 'number' : types.isDate(time)) return;
    const form = derived ? '[time or null, key]' : '[{"$date":window start}, key]';
    throw invalidArgument(`the keys of this store are ${form}, unlike ${show(key)}.`);
  }
}
