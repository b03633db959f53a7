import { Cursor } from '../../bytes/cursor';
import { readUtf } from '../../bytes/java-text';
import { isCount, isList, member, parseJson, versionOf } from '../../bytes/json';

import { Malformed, parsing, Unsupported } from '../../bytes/errors';
import { isStateId } from '../../log/batch-log';
import { inPages, type RawEntry } from '../entry';
import type { Provider, SparkDelta } from '../provider';
import { readRecordsBackwards } from '../records';
import type { RowEncoding } from './row-encoding';
import { readSnapshot, writeSnapshot } from './snapshot';

export function rocksDbProvider(encoding: RowEncoding): Provider {
  return {
    snapshotExtension: 'zip',
    deltaExtension: 'changelog',

    async *readSnapshot(files, path) {
      const file = files.locate(path);
      for (const stored of inPages(await readSnapshot(files, path)))
        yield { file, entries: parsing(file, () => encoding.decode(stored)) };
    },

    readDelta(plain) {
      const cursor = new Cursor(plain);
      function* pages() {
        for (const stored of readRecordsBackwards(cursor)) yield encoding.decode(stored);
      }
      return { ...readChangelogHeader(cursor), pages: pages() };
    },

    async writeSnapshot(files, path, pages) {
      const stored: RawEntry[] = [];
      for await (const page of pages) for (const entry of encoding.encode(page)) stored.push(entry);
      await writeSnapshot(files, path, stored);
    },
  };
}

/** Version 1 has no header. Read as its first key's length, a later version's tag would be 161 KB. */
function readChangelogHeader(cursor: Cursor): Pick<SparkDelta, 'lineage'> {
  if (!/^0002763[2-9]$/.test(cursor.peekInt32BE(0).toString(16).padStart(8, '0'))) return {};
  const version = versionOf(readUtf(cursor), 'changelog', 4);
  if (version !== 3) throw new Unsupported(`column families (changelog v${version})`);
  const ancestors = parseJson(readUtf(cursor));
  if (!isList(ancestors)) throw new Malformed('has no usable lineage');
  const pairs = ancestors.map(
    (item) => [member(item, 'version', isCount), member(item, 'checkpointUniqueId', isStateId)] as const,
  );
  return { lineage: new Map(pairs) };
}
