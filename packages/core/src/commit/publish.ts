import type { Batch } from '../backend/channel';
import { messageOf, NotWrittenError } from '../errors';
import type { Head, VersionRecord } from '../versions/head';
import { findVersion } from '../versions/lineage';
import { Refused, type Owner } from './owner';

/** The commit point. It resolves if the version was made and rejects if it was not, or else says `COMMIT_UNKNOWN`. */
export async function publish(
  owner: Owner,
  record: VersionRecord,
  changes: Partial<Head>,
  batch?: Batch,
): Promise<void> {
  const before = owner.head;
  try {
    await owner.advance({ ...changes, latest: record }, batch);
  } catch (error) {
    if (error instanceof Refused || error instanceof NotWrittenError) throw error;
    const outcome = await findOutcome(owner, before, record).catch(() => 'unknown');
    if (outcome === 'absent') throw error;
    if (outcome === 'unknown') {
      throw owner.channel.error(
        'COMMIT_UNKNOWN',
        `Commit ${record.commitId} may or may not have made version ${record.version}. Open the store again and compare its commitId. The cause: ${messageOf((error as Error).cause ?? error)}`,
        error,
      );
    }
  }
}

async function findOutcome(
  owner: Owner,
  before: Head,
  record: VersionRecord,
): Promise<'landed' | 'absent' | 'unknown'> {
  await owner.settle();
  const head = owner.owns ? owner.head : await owner.channel.head();
  if (head.latest.commitId === record.commitId) return 'landed';
  if (owner.owns || (head.latest.commitId === before.latest.commitId && head.reverts === before.reverts))
    return 'absent';
  // Another owner has gone on from one version or the other.
  if (
    record.version <= head.latest.version &&
    (await findVersion(owner.channel, head, record.version)).record.commitId === record.commitId
  ) {
    return 'landed';
  }
  return head.reverts === before.reverts ? 'absent' : 'unknown';
}
