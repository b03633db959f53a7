import { messageOf, NotWrittenError } from '../errors';
import type { RowWrite } from '../versions/backend-client';
import type { Head, VersionRecord } from '../versions/head';
import { findVersion } from '../versions/lineage';
import { Refused, type FencedWriter } from './fenced-writer';

/** The commit point. It resolves if the version was made and rejects if it was not, or else says `COMMIT_UNKNOWN`. */
export async function publish(
  writer: FencedWriter,
  record: VersionRecord,
  changes: Partial<Head>,
  write?: RowWrite,
): Promise<void> {
  const before = writer.head;
  try {
    await writer.advance({ ...changes, latest: record }, write);
  } catch (error) {
    if (error instanceof Refused || error instanceof NotWrittenError) throw error;
    const outcome = await findOutcome(writer, before, record).catch(() => 'unknown');
    if (outcome === 'absent') throw error;
    if (outcome === 'unknown') {
      throw writer.client.error(
        'COMMIT_UNKNOWN',
        `Commit ${record.commitId} may or may not have made version ${record.version}. Open the store again and compare its commitId. The cause: ${messageOf((error as Error).cause ?? error)}`,
        error,
      );
    }
  }
}

async function findOutcome(
  writer: FencedWriter,
  before: Head,
  record: VersionRecord,
): Promise<'landed' | 'absent' | 'unknown'> {
  await writer.settle();
  const head = writer.owns ? writer.head : await writer.client.head();
  if (head.latest.commitId === record.commitId) return 'landed';
  if (writer.owns || (head.latest.commitId === before.latest.commitId && head.reverts === before.reverts))
    return 'absent';
  // Another owner has gone on from one version or the other.
  if (
    record.version <= head.latest.version &&
    (await findVersion(writer.client, head, record.version)).record.commitId === record.commitId
  ) {
    return 'landed';
  }
  return head.reverts === before.reverts ? 'absent' : 'unknown';
}
