import { show, type StateStoreError } from '../errors';
import { sameHead, type BackendClient } from './backend-client';
import { decodeStored, EMPTY_VERSION, versionKey, type Head, type VersionRecord } from './head';
import { MissingHistory } from './history';

/** A reader that loses this many races in a row to rewinds, or to pruning, gives up. */
const MAX_ATTEMPTS = 50;

export function notRetained(client: BackendClient, head: Head, version: number): StateStoreError {
  const latest = head.latest.version;
  if (latest === 0)
    return client.error(
      'VERSION_NOT_FOUND',
      `Version ${version} does not exist, nor does any other. Check that the config names the right state.`,
    );
  const remedy =
    version > latest ? 'Open one of those.' : 'Open one of those, or raise minBatchesToRetain to keep more.';
  return client.error(
    'VERSION_NOT_FOUND',
    `Version ${version} is not among its versions, ${head.earliest} to ${latest}. ${remedy}`,
  );
}

export function checkCommitId(client: BackendClient, record: VersionRecord, commitId: string | undefined): void {
  if (commitId === undefined || commitId === record.commitId) return;
  throw client.error(
    'VERSION_NOT_FOUND',
    `Version ${record.version} was made by commit ${show(record.commitId)}, not ${show(commitId)}. It was replaced, or the backend lost writes. Go back to an earlier version or a savepoint.`,
  );
}

/** The records of the versions from `from` to the latest, as `head` has them. Only the first is sure to have its metadata. */
export async function readLineage(client: BackendClient, head: Head, from: number): Promise<VersionRecord[]> {
  const { latest } = head;
  if (from < head.earliest || from > latest.version) throw notRetained(client, head, from);
  const records = [...(await readRecords(client, head, from, latest.version)), latest];
  // The rows are read after the head, and a rewind may have replaced some meanwhile.
  return records.map((record, i) => {
    const child = records[i + 1];
    if (record === undefined || (child !== undefined && child.parentId !== record.commitId)) throw new MissingHistory();
    return record;
  });
}

/** The archived records from version `from` up to, not including, `to`. Metadata can be large, so only the first keeps it. */
export async function readRecords(
  client: BackendClient,
  head: Head,
  from: number,
  to: number,
): Promise<(VersionRecord | undefined)[]> {
  if (from >= to) return [];
  const keys = Array.from({ length: to - from }, (_, i) => versionKey(from + i));
  const records: (VersionRecord | undefined)[] = [];
  for await (const { values } of client.getInPages(head.generation, 'history', keys)) {
    for (const bytes of values) {
      const record = bytes === undefined ? undefined : (decodeStored(bytes) as VersionRecord);
      if (records.length > 0) delete (record as { metadata?: string } | undefined)?.metadata;
      records.push(record);
    }
  }
  return records;
}

/** The record of `version`, or of the latest, and the head under which it was found. */
export function findVersion(
  client: BackendClient,
  start: Head,
  version: number | undefined,
): Promise<{ head: Head; record: VersionRecord }> {
  return underStableHead(client, start, async (head) => {
    if (version === 0) return { head, record: EMPTY_VERSION };
    const [record = head.latest] = version === undefined ? [] : await readLineage(client, head, version);
    return { head, record };
  });
}

/** Runs `read`, and again under the newer head whenever it meets history that a writer has just deleted. */
export async function underStableHead<T>(
  client: BackendClient,
  start: Head,
  read: (head: Head) => Promise<T>,
): Promise<T> {
  let head = start;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    try {
      return await read(head);
    } catch (error) {
      if (!(error instanceof MissingHistory)) throw client.named(error);
    }
    const newer = await client.head();
    if (sameHead(newer, head)) {
      throw client.error(
        'CORRUPT',
        'Part of its history is missing, so the backend has lost or evicted data. Restore it from a savepoint.',
      );
    }
    head = newer;
  }
  throw client.error('UNAVAILABLE', 'Its history kept changing during a read. Try again, or read the latest version.');
}
