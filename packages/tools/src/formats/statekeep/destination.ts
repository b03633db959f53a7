import { randomUUID } from 'node:crypto';
import {
  createProvider,
  readCoreSettings,
  type Config,
  type Entry,
  type StateStoreProvider,
  type StoreId,
  type VersionInfo,
} from '@statekeep/core';
import { flattenConfig, invalidArgument, recordableConfig, show } from '@statekeep/core/for-packages';
import {
  mayBeDefault,
  openStateFiles,
  storeLabel,
  type BatchRecord,
  type QueryRecord,
  type RecordedConfig,
} from '@statekeep/engine/for-tools';
import type { Edits, Target } from '../format';
import { isInFiles, keepsFiles, pick, sharedKeys, withoutEngineKeys } from './backends';
import { raw } from './codecs';
import { LONG_AGO } from './state-reader';

/** What the new checkpoint records of where its state is, and how it is kept. */
type Placement = Pick<QueryRecord, 'id' | 'config' | 'defaults'>;

/** A look-up brings its values, whose sizes are not known before. */
const VALUES_AT_ONCE = 16;

type Entries = AsyncIterable<Entry<unknown, unknown>>;

/** Where a copy's state goes: the target's files, or another backend under a new id, which nothing else can have. */
export class Destination implements AsyncDisposable {
  readonly commitIds: Record<string, string> = {};
  private readonly begun: Required<StoreId>[] = [];
  private kept = false;

  private constructor(
    readonly provider: StateStoreProvider,
    readonly placement: Placement,
    private readonly version: number,
    /** When entries with no touch time count as touched. */
    readonly now: number,
    /** The `stateExpirySecs` that entries are restored under. */
    readonly expirySecs: number,
  ) {}

  /** Entries are restored under `expiry`, the policy that they had, so that their deadlines stay what they were. */
  static async open(
    { query, record }: { query: QueryRecord; record: BatchRecord },
    expiry: VersionInfo['expiry'] | undefined,
    target: Target,
    edits: Edits,
  ): Promise<Destination> {
    const id = randomUUID();
    const own = withoutEngineKeys(target.config);
    const moved = edits.backend && (await backendConfig(edits.backend, isInFiles(query) ? own : {}));
    const defaults = { ...query.defaults, ...checkedDefaults(edits.settings ?? {}), ...moved?.defaults };
    const providerClass = keepsFiles(query.config) ? (query.config['providerClass'] as string) : 'rocksdb';
    const config = { ...sharedKeys(query.config), ...(moved?.recorded ?? { providerClass }) };

    const { stateExpirySecs, strictExpire, expireAfter, clock } = readCoreSettings({ ...config, ...defaults, ...own });
    const common = {
      ...pick(own, (key) => ['checkpointLocation', 'timeoutMs'].includes(key) || key.startsWith('s3.')),
      ...(expiry ?? { stateExpirySecs, strictExpire, expireAfter }),
      stateId: id,
    };
    const provider =
      moved === undefined || keepsFiles(config)
        ? await openStateFiles(common, target.scratch)
        : await createProvider({ ...moved.connection, ...common });
    const placement = { id, config, ...(Object.keys(defaults).length > 0 && { defaults }) };
    if (provider.capabilities.durable)
      return new Destination(
        provider,
        placement,
        record.batchId + 1,
        Math.min(Math.max(record.time, clock()), edits.latestTime ?? Infinity),
        common.stateExpirySecs,
      );
    await provider.close();
    throw invalidArgument(
      'That backend is not durable, so the state would be gone when the tool ends. Choose another.',
    );
  }

  /** With `codecName`, the values are the bytes that this codec wrote. */
  async restore(id: Required<StoreId>, entries: Entries, codecName: string | undefined): Promise<void> {
    const commitId = randomUUID();
    this.begun.push(id);
    await this.provider.restore(id, this.version, entries, { commitId, now: this.now, ...codecOptions(codecName) });
    this.commitIds[storeLabel(id)] = commitId;
    await this.provider.release(id);
  }

  async has(id: Required<StoreId>, keys: readonly unknown[], codecName: string | undefined): Promise<boolean[]> {
    await using store = await this.provider.getReadStore<unknown>(id, undefined, {
      now: LONG_AGO,
      ...codecOptions(codecName),
    });
    const found: boolean[] = [];
    for (let from = 0; from < keys.length; from += VALUES_AT_ONCE)
      for (const value of await store.getMany(keys.slice(from, from + VALUES_AT_ONCE))) found.push(value !== undefined);
    return found;
  }

  /** Unless this is called, closing takes the state off its server again. */
  keep(): void {
    this.kept = true;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    try {
      if (!this.kept && !keepsFiles(this.placement.config)) for (const id of this.begun) await this.provider.drop(id);
    } catch {
      // The error that stopped the copy is the one to report, and is likely the cause of this one too.
    }
    await this.provider.close();
  }
}

function codecOptions(codecName: string | undefined) {
  return codecName === undefined ? {} : { valueCodec: raw(codecName) };
}

/** `inherited` is the tool's own config, unless that is for the source's server, whose secrets must stay with it. */
async function backendConfig(given: Config, inherited: Config) {
  const to = flattenConfig(given);
  const fixed = ['stateId', 'checkpointLocation'].find((key) => key in to);
  if (fixed !== undefined) throw invalidArgument(`--to cannot set ${fixed}: the target decides it. Leave it out.`);
  if (to['providerClass'] === undefined)
    throw invalidArgument('--to must name the backend, as in --to providerClass=redis.');
  const connection = { ...pick(inherited, (key) => key.includes('.')), ...to };
  const recorded = await recordableConfig(pick(connection, (key) => !mayBeDefault(key)));
  return {
    recorded,
    defaults: checkedDefaults(pick(to, mayBeDefault)),
    connection: pick(connection, (key) => !key.startsWith('stateExpirySecs.')),
  };
}

function checkedDefaults(given: Config): RecordedConfig {
  const settings = flattenConfig(given);
  const ignored = Object.entries(given).find(
    ([key, value]) => Object.keys(flattenConfig({ [key]: value })).length === 0,
  );
  const refused = Object.keys(settings).find((key) => !mayBeDefault(key)) ?? ignored?.[0];
  if (refused !== undefined) {
    const allowed = Object.keys(readCoreSettings({})).filter(mayBeDefault).join(', ');
    throw invalidArgument(
      `A savepoint cannot set ${show(refused)}, only ${allowed}. A query chooses its own backend, and statekeep rescale changes the partitions.`,
    );
  }
  readCoreSettings(settings);
  return settings as RecordedConfig;
}
