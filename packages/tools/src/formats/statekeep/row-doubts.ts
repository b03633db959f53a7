import { jsonCodec, type Key } from '@statekeep/core';
import { show } from '@statekeep/core/for-packages';
import { groupingKeyOf, type OperatorDescription, type StoreDescription } from '@statekeep/engine/for-tools';
import { formatCount } from '../../text/printable';
import type { StoredRow } from '../format';
import type { MovingRow } from './repartitioner';
import { TypeCensus, type Oddity, type Sighting } from './type-census';

const MAX_ODDITIES = 10;
const LOST_IN_JSON = ['date', 'bytes', 'map', 'set', 'NaN', 'infinite'];
/** As seconds, from 2001 to 2100. */
const LIKELY_SECONDS = { from: 1e9, to: Date.UTC(2100, 0) / 1000 };
const DAY_MS = 86_400_000;

/** Finds what a store can hold, and yet is probably not what the author of its new rows meant. */
export class RowDoubts {
  private readonly keys: TypeCensus;
  private readonly values: TypeCensus;
  /** By their text, with a count and the first row. */
  private readonly slips = new Map<string, { count: number; where: string }>();

  constructor(
    private readonly operator: OperatorDescription,
    /** As it is to be. */
    private readonly store: StoreDescription,
    private readonly now: number,
  ) {
    this.keys = new TypeCensus('key', operator.schema.key);
    this.values = new TypeCensus('value', operator.schema.value);
  }

  see({ key, value, time = 0, touchedAt = this.now, line }: MovingRow): void {
    const where = () => (line === undefined ? `for the key ${show(key)}` : `on line ${line}`);
    this.keys.see(groupingKeyOf(this.store, key as Key), where);
    if (value !== undefined) this.values.see(value, where);
    if (this.looksLikeSeconds(time)) this.slip('time looks like seconds, and is read as milliseconds, in 1970', where);
    if (touchedAt > this.now + DAY_MS) this.slip('touchedAt is in the future, which puts off its expiry', where);
    else if (this.looksLikeSeconds(touchedAt))
      this.slip('touchedAt looks like seconds, and is read as milliseconds, in 1970', where);
    const { slideMs, offsetMs = 0 } = this.operator.parameters;
    if (slideMs !== undefined && (Number((key as Key[])[0]) - Number(offsetMs)) % Number(slideMs) !== 0)
      this.slip("The key's date is not the start of a window, so no row will add to it", where);
  }

  /** `oldRows` are read only if a type stands out, to pass over those that the store has had all along. */
  async warnings(oldRows: () => AsyncIterable<readonly StoredRow[]>): Promise<string[]> {
    const oddities = await this.unprecedented([...this.keys.oddities(), ...this.values.oddities()], oldRows);
    const lost = this.store.valueCodec === jsonCodec.name ? this.values.sightings : [];
    const more = oddities.length - MAX_ODDITIES;
    return [
      ...oddities.slice(0, MAX_ODDITIES).map((odd) => {
        const usual = odd.usual === undefined ? '' : `, where ${odd.usual} is usual`;
        return `${describe(odd)}${usual}. Check that the query expects that.`;
      }),
      ...(more > 0 ? [`There are ${formatCount(more)} more fields with an unusual type.`] : []),
      ...lost
        .filter(({ type }) => LOST_IN_JSON.includes(type))
        .slice(0, MAX_ODDITIES)
        .map(
          (sighting) => `${describe(sighting)}. The codec json does not keep that, so the query reads something else.`,
        ),
      ...[...this.slips].map(([text, { count, where }]) => `${text}: ${times(count)}, first ${where}.`),
    ];
  }

  private async unprecedented(oddities: Oddity[], oldRows: () => AsyncIterable<readonly StoredRow[]>) {
    if (oddities.length === 0) return oddities;
    const before = new RowDoubts(this.operator, this.store, this.now);
    for await (const rows of oldRows()) for (const row of rows) before.see(row);
    const known = new Set(
      [...before.keys.sightings, ...before.values.sightings].map(({ path, type }) => `${type} ${path}`),
    );
    // An old type that is left in a field whose other rows have a new one was missed by a conversion.
    return oddities.filter(
      ({ path, type, usual = type }) => !known.has(`${type} ${path}`) || !known.has(`${usual} ${path}`),
    );
  }

  private looksLikeSeconds(time: number): boolean {
    return time >= LIKELY_SECONDS.from && time < LIKELY_SECONDS.to && this.now > 10 * LIKELY_SECONDS.to;
  }

  private slip(text: string, where: () => string): void {
    const slip = this.slips.get(text);
    if (slip) slip.count++;
    else this.slips.set(text, { count: 1, where: where() });
  }
}

function describe({ path, type, count, example }: Sighting): string {
  return `${path} is ${type} ${times(count)}, first as ${example}`;
}

function times(count: number): string {
  return count === 1 ? 'once' : `${formatCount(count)} times`;
}
