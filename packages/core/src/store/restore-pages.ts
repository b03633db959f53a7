import { Budget, PAGE_BYTES, sizeOfRow } from '../backend/paging';
import type { Entry } from '../contract';
import { invalidArgument, show } from '../errors';
import type { ExpiryPolicy } from '../expiry/policy';
import { UNTIMED_HEADER } from '../expiry/record';
import type { LiveRow } from '../versions/view';
import { checkExpirySecs, checkTime } from './arguments';
import type { StoreEncoding } from './store-encoding';

const PAGE_ROWS = 20_000;

/** Encodes a user's entries into pages. An entry keeps its touch time; one that needs it and has none is touched `now`. */
export async function* restorePages<K, V>(
  entries: AsyncIterable<Entry<K, V>> | Iterable<Entry<K, V>>,
  encoding: StoreEncoding<K, V>,
  policy: ExpiryPolicy,
  now: number,
): AsyncGenerator<LiveRow[], void> {
  let page: LiveRow[] = [];
  let budget = new Budget(PAGE_BYTES, PAGE_ROWS);
  for await (const entry of entries) {
    const given: unknown = entry;
    if (typeof given !== 'object' || given === null || !('key' in given))
      throw invalidArgument(`An entry must be { key, value }, not ${show(given)}.`);
    const { touchedAt, expirySecs } = entry;
    const timed = touchedAt !== undefined || expirySecs !== undefined || policy.expires;
    const header = timed
      ? policy.header(checkTime('touchedAt', touchedAt ?? now), checkExpirySecs(expirySecs))
      : UNTIMED_HEADER;
    const row: LiveRow = [encoding.key(entry.key), encoding.record(header, entry.value)];
    page.push(row);
    budget.spend(sizeOfRow(row));
    if (budget.spent) {
      yield page;
      [page, budget] = [[], new Budget(PAGE_BYTES, PAGE_ROWS)];
    }
  }
  if (page.length > 0) yield page;
}
