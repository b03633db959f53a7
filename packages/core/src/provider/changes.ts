import type { Change, Options } from '../contract';
import { invalidArgument } from '../errors';
import { StoreEncoding } from '../store/store-encoding';
import { readChanges } from '../versions/change-feed';
import { EMPTY_VERSION } from '../versions/head';
import type { ChunkCache } from '../versions/history';
import { checkCommitId, notRetained, readLineage, underStableHead } from '../versions/lineage';
import type { StoreSession } from './store-session';

export async function* changesOf<K, V>(
  session: StoreSession,
  cache: ChunkCache,
  from: number,
  to: number | undefined,
  options: Options<K, V>,
): AsyncGenerator<Change<K, V>> {
  const { client } = session;
  if (to !== undefined && to < from)
    throw client.named(invalidArgument(`Changes go from an older version to a newer one, not from ${from} to ${to}.`));
  const encoding = new StoreEncoding(client, options);

  const { head, records } = await underStableHead(client, await client.head(), async (head) => {
    const last = to ?? head.latest.version;
    if (Math.max(from, last) > head.latest.version) throw notRetained(client, head, Math.max(from, last));
    // Version 0 has no changes of its own.
    const lineage = last === 0 ? [] : await readLineage(client, head, Math.max(from, 1));
    return { head, records: lineage.filter(({ version }) => version <= last) };
  });
  checkCommitId(client, records.at(-1) ?? EMPTY_VERSION, options.commitId);
  encoding.checkAgainst(records[0] ?? EMPTY_VERSION);

  for await (const changes of readChanges(client, cache, head, records)) {
    for (const { version, key, record, expired } of changes) {
      session.checkLive();
      const value = record === undefined ? undefined : encoding.valueIn(record);
      yield { version, key: encoding.keyOf(key), value, ...(expired && { expired }) };
    }
  }
}
