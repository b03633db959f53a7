import { tally } from '../commit/tally';
import type { NewVersion } from '../commit/write-version';
import { rewoundIndex, type ExpiryIndex } from '../expiry/expiry-index';
import type { Policy } from '../expiry/policy';
import { sweep } from '../expiry/sweep';
import type { VersionRecord } from '../versions/head';
import type { Step } from '../versions/history';
import type { VersionView } from '../versions/view';
import type { Draft } from './draft';
import type { Gaps } from './gaps';

/** A writable store's work, ready to commit. */
export interface Transaction {
  readonly base: VersionView;
  /** Every changed slot is loaded. */
  readonly draft: Draft;
  /** Where the base has no live row that the draft leaves alone. */
  readonly gaps: Gaps;
  readonly policy: Policy;
  readonly now: number;
  readonly labels: Pick<VersionRecord, 'commitId' | 'metadata' | 'keyCodec' | 'valueCodec'>;
  readonly onExpire: ((swept: readonly Step[]) => Promise<void>) | undefined;
}

/** Sweeps, and works out the version that the transaction makes. It writes nothing. */
export async function planVersion(
  { base, draft, policy, now, labels, onExpire }: Transaction,
  index: ExpiryIndex,
  rewind: NewVersion['rewind'],
): Promise<Omit<NewVersion, 'retained'>> {
  const swept = await sweep({
    base,
    index: rewind === undefined ? index : rewoundIndex(index, rewind.values()),
    policy,
    now,
    writes: draft.writes,
    touched: (key) => draft.slots.get(key)?.cause !== undefined,
  });
  if (swept.steps.length > 0) await onExpire?.(swept.steps);

  const steps = draft.steps().concat(swept.steps);
  const { record } = base;
  return {
    base: record,
    record: {
      version: record.version + 1,
      parentId: record.commitId,
      ...labels,
      policy: policy.record,
      ...tally({ ...record, ...(await base.seal()), floors: swept.floors }, steps),
    },
    steps,
    rewind,
  };
}
