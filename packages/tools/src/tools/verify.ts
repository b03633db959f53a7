import { openCheckpoint } from './steps/open-checkpoint';
import { checkOptions, progressOf, type ToolOptions } from './steps/options';

export interface Verification {
  ok: boolean;
  /** The newest batch whose logs and state can be read in full, and so the one to take a savepoint of. */
  lastWholeBatchId: number | null;
  /** One line each. */
  problems: string[];
}

/** Looks for damaged files, gaps and keys in the wrong partition. What it finds is reported, not thrown. */
export async function verify(location: string, options: ToolOptions = {}): Promise<Verification> {
  checkOptions('verify', options, []);
  await using checkpoint = await openCheckpoint(location, options, { salvage: true });
  const { problems, lastWholeBatchId = null } = await checkpoint.verify(progressOf(options));
  return { ok: problems.length === 0, lastWholeBatchId, problems: [...problems] };
}
