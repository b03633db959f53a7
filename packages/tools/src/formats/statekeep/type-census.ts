import { show } from '@statekeep/core/for-packages';
import type { Schema } from '@statekeep/engine';
import { observeSchema } from '@statekeep/engine/for-tools';
import { isFields } from '../../text/json';

/** Objects that serve as dictionaries would add fields without end. */
const MAX_FIELDS = 2000;
const MAX_DEPTH = 8;
/** An array up to this long may be a tuple, whose places have types of their own. */
const MAX_TUPLE = 8;

/** What a slip leaves behind, such as an empty cell, a misspelt field or a sum with one. */
const NO_VALUE = ['null', 'undefined', 'NaN', 'infinite'];

/** How often one field has had one type. */
export interface Sighting {
  /** Such as `value.delays[2]`. */
  readonly path: string;
  readonly type: string;
  count: number;
  /** The first such value, and its row. */
  readonly example: string;
}

export interface Oddity extends Sighting {
  /** The type that the field has otherwise, if it has one. */
  readonly usual: string | undefined;
}

interface Field {
  readonly path: string;
  /** What the checkpoint records of it. */
  readonly schema: Schema | undefined;
  readonly sightings: Map<string, Sighting>;
  readonly inner: Map<string | number, Field>;
}

/** Counts the types in every field of every key, or of every value. A schema cannot: it calls a field of two types `any`. */
export class TypeCensus {
  private readonly fields: Field[] = [];
  private readonly root: Field;

  constructor(name: 'key' | 'value', recorded: Schema | undefined) {
    this.root = this.newField(name, recorded);
  }

  get sightings(): Sighting[] {
    return this.fields.flatMap(({ sightings }) => [...sightings.values()]);
  }

  /** `where` names the row, as in "on line 7". */
  see(item: unknown, where: () => string, field = this.root, depth = 0): void {
    const type = typeOf(item);
    const sighting = field.sightings.get(type);
    if (sighting) sighting.count++;
    else field.sightings.set(type, { path: field.path, type, count: 1, example: `${show(item)} ${where()}` });
    if (depth === MAX_DEPTH || (type !== 'object' && type !== 'array')) return;

    const isList = type === 'array' && (item as unknown[]).length > MAX_TUPLE;
    const parts = type === 'array' ? (item as unknown[]).entries() : Object.entries(item as object);
    for (const [step, part] of parts) {
      const inner = this.innerField(field, isList ? Infinity : step);
      if (inner) this.see(part, where, inner, depth + 1);
    }
  }

  /** The types that stand out in their fields. A field that has changed its type throughout is not among them. */
  oddities(): Oddity[] {
    return this.fields.flatMap(({ schema, sightings }) => {
      const recorded =
        typeof schema === 'object' ? 'object' : schema === 'any' || schema === 'null' ? undefined : schema;
      const proper = [...sightings.values()].filter(({ type }) => !NO_VALUE.includes(type));
      const [commonest] = proper.sort((a, b) => b.count - a.count);
      const usual = recorded !== undefined && sightings.has(recorded) ? recorded : (commonest?.type ?? recorded);
      return [...sightings.values()]
        .filter(({ type }) => type !== usual && (type !== 'null' || recorded !== undefined || usual === 'number'))
        .map((sighting) => ({ ...sighting, usual }));
    });
  }

  private innerField({ path, schema, inner }: Field, step: string | number): Field | undefined {
    let field = inner.get(step);
    if (field !== undefined || this.fields.length === MAX_FIELDS) return field;
    if (typeof step === 'number') field = this.newField(`${path}[${step === Infinity ? '' : step}]`, undefined);
    else {
      const known = typeof schema === 'object' ? Object.entries(schema) : [];
      field = this.newField(`${path}.${step}`, known.find(([name]) => name === step || name === `${step}?`)?.[1]);
    }
    inner.set(step, field);
    return field;
  }

  private newField(path: string, schema: Schema | undefined): Field {
    const field = { path, schema, sightings: new Map(), inner: new Map() };
    this.fields.push(field);
    return field;
  }
}

function typeOf(item: unknown): string {
  if (typeof item === 'number' && !Number.isFinite(item)) return Number.isNaN(item) ? 'NaN' : 'infinite';
  if (typeof item !== 'object') return typeof item;
  if (Array.isArray(item)) return 'array';
  const schema = isFields(item) ? 'object' : observeSchema(item);
  return typeof schema === 'string' ? schema : 'object';
}
