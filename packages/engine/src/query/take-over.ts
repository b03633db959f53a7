import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { HeapFiles, openCheckpointFiles, type CheckpointFiles } from '@statekeep/checkpoint';
import { createProvider, readCoreSettings, type Config, type Settings, type StateStoreProvider } from '@statekeep/core';
import { invalidConfig, recordableConfig } from '@statekeep/core/for-packages';
import { resetAdvice } from '../log/advice';
import { QueryLog, takenOver } from '../log/query-log';
import { readLastEntry } from '../log/read-log';
import type { BatchRecord, CheckpointRecord, NumberedEntry } from '../log/records';
import { storesOf } from '../metadata/description';
import { partitionOf } from '../runtime/partitioner';
import type { Plan } from '../runtime/plan';
import { FIRST_POSITION, PlanRunner, type QueryPosition } from '../runtime/plan-runner';
import { settleAll } from '../settle';
import { adopt, defaultsOf, warnOfAnotherQuery, whyOccupied, type WantedQuery } from './adopt';
import { withAdvice } from './explain-failure';
import { fenceStores, MAX_ATTEMPTS } from './fence-stores';
import { importState, stateNotFound, whyMissing, withStateFiles } from './locate-state';
import type { EngineOptions } from './options';
import { Resources } from './resources';
import { warnOfRetired } from './retired-stores';

/** A checkpoint that this process owns, with its state loaded. */
export interface OwnedCheckpoint {
  readonly config: Config;
  readonly settings: Settings;
  readonly files: CheckpointFiles;
  readonly log: QueryLog;
  readonly provider: StateStoreProvider;
  readonly runner: PlanRunner;
}

/** Another process changed the checkpoint while this one looked at it, so what it saw may be void. */
class Overtaken extends Error {
  /** `refusal` is what to throw if looking again does not help. */
  constructor(readonly refusal: Error) {
    super();
  }
}

/** Checks that the query fits its checkpoint, and only then fences the earlier owner and loads the state. */
export async function takeOver(plan: Plan, options: EngineOptions, resources: Resources): Promise<OwnedCheckpoint> {
  await recordableConfig(options.config);
  const durable = readCoreSettings(options.config).checkpointLocation !== undefined;
  const files = durable ? await openCheckpointFiles(options.config) : new HeapFiles();
  resources.add(() => files.close());
  for (let attempts = 1; ; attempts++) {
    const attempt = new Resources();
    resources.add(() => attempt.close());
    try {
      const owned = await new Attempt(plan, options, files, attempt).run();
      if (!durable) resources.add(() => dropState(owned));
      return owned;
    } catch (error) {
      if (!(error instanceof Overtaken)) throw withAdvice(error, files);
      if (attempts === MAX_ATTEMPTS) throw error.refusal;
      await attempt.close();
    }
  }
}

export function positionAfter(batch: BatchRecord | undefined): QueryPosition {
  if (batch === undefined) return FIRST_POSITION;
  return {
    version: batch.batchId + 1,
    commitIds: batch.commitIds,
    watermarks: batch.watermarks,
    backlog: batch.backlog,
  };
}

/** With no checkpoint nothing can ever find the state again, and on a server it would stay for good. */
async function dropState({ provider, log }: OwnedCheckpoint): Promise<void> {
  const { operators, partitions } = log.entry.query;
  if (provider.capabilities.durable) await settleAll(storesOf(operators, partitions), ({ id }) => provider.drop(id));
}

class Attempt {
  constructor(
    private readonly plan: Plan,
    private readonly options: EngineOptions,
    private readonly files: CheckpointFiles,
    private readonly resources: Resources,
  ) {}

  async run(): Promise<OwnedCheckpoint> {
    const { plan, files } = this;
    const seen = await readLastEntry(files);
    let backend = await this.openBackend(seen, seen?.query.id ?? randomUUID());
    const importing = await this.mustImport(seen, backend);
    // Copies of one savepoint have the same id, and must not meet on a server.
    if (importing && seen?.query.importing !== true) {
      await backend.provider.close();
      backend = await this.openBackend(seen, randomUUID());
    }
    const { config, provider, wanted } = backend;

    // The claim keeps the recorded config and operators, which describe the state until it is ready for the new ones.
    const log = await QueryLog.claim(files, (last) => {
      if (!sameHome(last, seen)) throw new Overtaken(takenOver(files));
      const query = adopt(last, wanted);
      if (last?.batch === undefined) return query;
      return importing ? { ...last.query, id: wanted.id, importing } : last.query;
    });
    const { batch } = log.entry;
    warnOfAnotherQuery(log.entry, wanted);
    const query = adopt(log.entry, wanted);
    warnOfRetired(log.entry.query, query, wanted.location);
    const settings = readCoreSettings(config);
    const { operators, partitions } = query;
    const runner = new PlanRunner({
      ...{ plan, provider, settings, operators, partitions },
      remedies: resetAdvice(settings.checkpointLocation && wanted.location),
      partitionOf: (key, _origin, bytes) => partitionOf(key, partitions, bytes),
    });

    await fenceStores(runner, log, async () => {
      if (importing) await withStateFiles(config, (from) => importState(from, provider, log.entry));
      await runner.resume(positionAfter(batch), settings.clock());
    });
    const ready = { query, batch: batch && { ...batch, commitIds: runner.position.commitIds } };
    if (!sameJson(ready, { query: log.entry.query, batch })) await log.append(ready);
    return { config, settings, files, log, provider, runner };
  }

  private async openBackend(seen: NumberedEntry | undefined, id: string) {
    const given = { ...defaultsOf(seen), ...this.options.config, stateId: id };
    const { minBatchesToRetain, checkpointLocation } = readCoreSettings(given);
    // A batch that commits its state and then fails needs the version before. With no checkpoint, no tool can read more.
    const keepsLeast = minBatchesToRetain === 1 || (minBatchesToRetain ?? checkpointLocation) === undefined;
    const config = keepsLeast ? { ...given, minBatchesToRetain: 2 } : given;
    const recorded = await recordableConfig({ ...config, stateId: undefined });
    const location = this.files.locate('');
    const wanted: WantedQuery = {
      plan: this.plan,
      id,
      location,
      config: recorded,
      partitions: this.options.partitions,
    };
    adopt(seen, wanted);
    const provider = await createProvider(config);
    this.resources.add(() => provider.close());
    return { config, provider, wanted };
  }

  /** Whether the state is in the checkpoint's files rather than in the backend. It throws if it is in neither. */
  private async mustImport(
    seen: NumberedEntry | undefined,
    { config, provider, wanted }: Awaited<ReturnType<Attempt['openBackend']>>,
  ): Promise<boolean> {
    const { files } = this;
    let refusal: Error;
    if (seen === undefined) {
      const reason = await whyOccupied(files, provider);
      if (reason === undefined) return false;
      refusal = invalidConfig(`${files.locate('')} ${reason}.`);
    } else {
      const reason = await whyMissing(provider, seen);
      if (reason === undefined) return false;
      const hasFiles = (await files.list('state')).length > 0;
      const inFiles = hasFiles && (await withStateFiles(config, (from) => whyMissing(from, seen))) === undefined;
      if (inFiles) return true;
      refusal = await stateNotFound(files, provider, seen, wanted.config, reason);
    }
    throw (await readLastEntry(files))?.token === seen?.token ? refusal : new Overtaken(refusal);
  }
}

/** Whether the state is in the same place for both. */
function sameHome(a: CheckpointRecord | undefined, b: CheckpointRecord | undefined): boolean {
  return a?.query.id === b?.query.id && a?.query.importing === b?.query.importing;
}

/** As the log would hold them, so that `undefined` fields and prototypes do not count. */
function sameJson(a: unknown, b: unknown): boolean {
  return isDeepStrictEqual(JSON.parse(JSON.stringify(a)), JSON.parse(JSON.stringify(b)));
}
