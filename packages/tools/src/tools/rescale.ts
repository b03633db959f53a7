import { COPY_OPTIONS, copyCheckpoint, type Copy, type CopyOptions } from './steps/copy';
import { openCheckpoint } from './steps/open-checkpoint';
import { checkOptions, checkWhole } from './steps/options';

export interface RescaleOptions extends CopyOptions {
  partitions: number;
}

/** Makes a savepoint with another number of partitions. */
export async function rescale(location: string, target: string, options: RescaleOptions): Promise<Copy> {
  checkOptions('rescale', options, ['partitions', ...COPY_OPTIONS]);
  const { partitions } = options;
  checkWhole('partitions', partitions, 1);
  await using checkpoint = await openCheckpoint(location, options);
  return await copyCheckpoint({ checkpoint, location }, target, options, () => ({ partitions }));
}
