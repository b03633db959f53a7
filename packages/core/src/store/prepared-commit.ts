import type { BlindStep } from '../commit/steps';
import type { NewVersion } from '../commit/write-version';
import type { ExpiryIndex } from '../expiry/expiry-index';
import type { ExpiryPolicy } from '../expiry/policy';
import { RewoundIndex } from '../expiry/rewound-index';
import { sweep } from '../expiry/sweep';
import type { VersionRecord } from '../versions/head';
import type { Step } from '../versions/history';
import type { VersionView } from '../versions/view';
import type { Gaps } from './gaps';
import type { WriteSet } from './write-set';

/** A writable store's work, ready to commit. */
export interface PreparedCommit {
  readonly base: VersionView;
  readonly writeSet: WriteSet;
  /** Where the base has no live row that the write set leaves alone. */
  readonly gaps: Gaps;
  /** The changed tracked keys that are not loaded. */
  readonly blind: readonly BlindStep[];
  readonly policy: ExpiryPolicy;
  readonly now: number;
  readonly labels: Pick<VersionRecord, 'commitId' | 'metadata' | 'keyCodec' | 'valueCodec'>;
  readonly onExpire: ((swept: readonly Step[]) => Promise<void>) | undefined;
}

/** Sweeps, and works out the version that the transaction makes. It writes nothing. */
export async function planVersion(
  { base, writeSet, blind, policy, now, labels, onExpire }: PreparedCommit,
  index: ExpiryIndex,
  rewind: NewVersion['rewind'],
): Promise<Omit<NewVersion, 'retained' | 'onMoves'>> {
  const swept = await sweep({
    base,
    index: rewind === undefined ? index : new RewoundIndex(index, rewind),
    policy,
    now,
    writes: writeSet.writes,
    writtenBytes: writeSet.writtenBytes,
    touched: (key) => writeSet.trackedKeys.get(key)?.cause !== undefined,
  });
  if (swept.steps.length > 0) await onExpire?.(swept.steps);

  const steps = writeSet.steps().concat(swept.steps);
  const { record } = base;
  return {
    base,
    record: {
      version: record.version + 1,
      parentId: record.commitId,
      ...labels,
      policy: policy.record,
      numKeys: record.numKeys,
      sizeBytes: record.sizeBytes,
      untimedKeys: record.untimedKeys,
      floors: swept.floors,
      ...(await base.seal()),
    },
    steps,
    blind,
    rewind,
  };
}
