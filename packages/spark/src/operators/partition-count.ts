import { DamagedSparkFile } from '../bytes/errors';
import { MAX_PARTITIONS, PARTITIONS } from '../log/conf';
import { storePath } from '../state/store-folder';
import type { Store, StoreContext } from './store';

/** People edit the count in the offset log, in the hope of a rescale. One that is too low would hide partitions. */
export async function checkPartitionCount(
  { files, batchId }: StoreContext,
  {
    id,
    global,
    partitions,
    stores: [store],
  }: { id: number; global: boolean; partitions: number; stores: readonly [Store, ...Store[]] },
  folders: readonly number[],
): Promise<void> {
  const damaged = (problem: string) =>
    new DamagedSparkFile(files.locate(`offsets/${batchId}`), `has ${PARTITIONS}=${partitions}, and yet ${problem}`);
  if (partitions > Math.max(MAX_PARTITIONS, folders.length))
    throw damaged(`state/${id} has ${folders.length} partitions`);

  // A further folder is no fault by itself: another batch may have had more partitions.
  const further = global ? undefined : folders.find((partition) => partition >= partitions);
  if (further === undefined) return;
  const folder = storePath(id, further, store.name);
  if ((await files.list(folder)).some((name) => Number.parseInt(name, 10) === batchId + 1))
    throw damaged(`${folder} holds state of that batch`);
}
