import { invalidArgument } from '@statekeep/core/for-packages';
import type { ProviderName } from '../api/public';
import type { ToolHint, ToolOperator } from '../api/tools';
import { DamagedSparkFile, parsing, unsupported } from '../bytes/errors';
import { ENCODING, isOn, JOIN_FORMAT, PARTITIONS, ROW_CHECKSUMS, stateFormat, type Conf } from '../log/conf';
import { parseDdl } from '../rows/ddl';
import type { RawEntry } from '../state/entry';
import {
  isGlobal,
  isKnownKind,
  JOIN_STORES,
  joinStoreSchemas,
  Kind,
  kindByShape,
  NO_VALUE,
  withTimeoutAs,
} from './kinds';
import { readMetadata, type OperatorMetadata } from './metadata-file';
import { checkPartitionCount } from './partition-count';
import { providerFor } from './providers';
import { parseSchemaFile, schemaPath, type Schemas } from './schema-file';
import { Store, type StoreContext } from './store';

export interface StatefulOperator extends ToolOperator {
  readonly stores: readonly [Store, ...Store[]];
  readonly metadata: OperatorMetadata | undefined;
  readonly global: boolean;
  /** False for one that is being added. */
  readonly hasState: boolean;
  readonly partitionColumns: readonly string[] | undefined;
}

export interface OperatorContext extends StoreContext {
  readonly conf: Conf;
  readonly provider: ProviderName;
}

/** What the checkpoint itself says of an operator. */
interface Recorded {
  readonly id: number;
  readonly metadata: OperatorMetadata | undefined;
  readonly folders: readonly number[];
  readonly stores: readonly { name: string; schemas: Schemas | undefined }[];
}

const ONE_NULL_FIELD = Buffer.from('01000000000000000000000000000000', 'hex');

export async function readOperators(
  context: OperatorContext,
  ids: readonly number[],
  hints: readonly ToolHint[],
): Promise<StatefulOperator[]> {
  for (const { name } of hints) {
    if (name !== undefined && !isKnownKind(name))
      throw invalidArgument(`No operator is called ${JSON.stringify(name)}. Use ${Object.values(Kind).join(', ')}.`);
  }
  const all = await Promise.all(ids.map((id) => readRecorded(context, id)));
  const takingAny = all.filter(({ stores }) => all.length === 1 || !stores[0]?.schemas);
  const isForAny = ({ operatorId, ...given }: ToolHint) =>
    operatorId === undefined && Object.values(given).some((value) => value !== undefined);
  if (all.length > 1 && takingAny.length === 0 && hints.some(isForAny))
    throw invalidArgument(
      `The checkpoint has operators ${ids.join(', ')}. Start each schema, operator name or list of columns with the one that it is for, as in --partition-columns ${ids[0]}=name.`,
    );
  const operators = all.map(async (recorded) => {
    const own = hints.filter((hint) =>
      isForAny(hint) ? takingAny.includes(recorded) : hint.operatorId === recorded.id,
    );
    const operator = await describe(
      context,
      recorded,
      (name) => own.findLast((hint) => hint[name] !== undefined)?.[name],
    );
    await checkPartitionCount(context, operator, recorded.folders);
    return operator;
  });
  return Promise.all(operators);
}

/** An operator that the checkpoint has no state of. Its rows are to come from elsewhere. */
export function newOperator(context: OperatorContext, id: number, given: ToolHint): Promise<StatefulOperator> {
  if (given.keySchema === undefined || given.valueSchema === undefined)
    throw invalidArgument(`The checkpoint has no operator ${id}. To add it, give --key-schema and --value-schema.`);
  const recorded = { id, metadata: undefined, folders: [], stores: [{ name: 'default', schemas: undefined }] };
  return describe(context, recorded, (name) => given[name]);
}

async function readRecorded({ files, batchId }: OperatorContext, id: number): Promise<Recorded> {
  const metadata = await readMetadata(files, id, batchId);
  const folders = await files.numbers(`state/${id}`);
  const isJoin = async () => (await files.list(`state/${id}/${folders[0] ?? 0}`)).some((n) => JOIN_STORES.includes(n));
  const names = metadata?.storeNames ?? ((await isJoin()) ? JOIN_STORES : ['default']);
  const stores = names.map(async (name) => {
    const path = schemaPath(id, name);
    const bytes = await files.find(path);
    return { name, schemas: bytes && parsing(files.locate(path), () => parseSchemaFile(bytes)) };
  });
  return { id, metadata, folders, stores: await Promise.all(stores) };
}

async function describe(
  context: OperatorContext,
  recorded: Recorded,
  hint: <K extends keyof ToolHint>(name: K) => ToolHint[K],
): Promise<StatefulOperator> {
  const { conf } = context;
  const { id, metadata, folders } = recorded;
  const [givenKey, givenValue] = [hint('keySchema'), hint('valueSchema')].map((ddl) =>
    ddl === undefined ? undefined : parseDdl(ddl),
  );
  const schemas = recorded.stores[0]?.schemas;
  const key = givenKey ?? schemas?.key;
  const value = givenValue ?? schemas?.value;

  const build = (name: string, global: boolean, valueOverride = givenValue): StatefulOperator => {
    const partitions = global ? 1 : Number(conf[PARTITIONS] ?? (folders.at(-1) ?? 0) + 1);
    const stores = recorded.stores.map((store, index) => {
      const given =
        name === Kind.Join
          ? joinStoreSchemas(store.name, givenKey, givenValue)
          : { key: givenKey, value: valueOverride };
      const key = given.key ?? store.schemas?.key;
      const value = given.value ?? store.schemas?.value;
      return new Store(context, {
        operatorId: id,
        name: store.name,
        index,
        partitions,
        key,
        value: value && withTimeoutAs('long', value, name, conf),
        given: (givenKey ?? givenValue) !== undefined,
        provider() {
          const feature = unsupportedFeature(name, metadata, conf);
          if (feature) throw unsupported(`Operator ${id}`, feature);
          return providerFor(context.provider, conf, name, key);
        },
      });
    }) as [Store, ...Store[]];
    const hasState = folders.length > 0 || schemas !== undefined || metadata !== undefined;
    return { id, name, partitions, stores, metadata, global, hasState, partitionColumns: hint('partitionColumns') };
  };

  const certainName = metadata?.name ?? (recorded.stores.length > 1 ? Kind.Join : hint('name'));
  const shapes = schemas ?? (key && value && { key, value });
  const name = certainName ?? (shapes ? kindByShape(shapes, conf) : Kind.Unknown);
  // Only reading every partition can show that a given key of no fields, or a given name, is wrong.
  const mayBeGlobal = (folders.at(-1) ?? 0) === 0 || (!givenKey && (schemas ?? metadata) !== undefined);
  const operator = build(name, mayBeGlobal && (key ? isGlobal(key) : name === Kind.Limit));
  if (unsupportedFeature(name, metadata, conf)) return operator;

  if (!key && operator.partitions > 1 && folders.join() === '0') {
    const sample = await firstEntry(operator);
    const sampleKey = sample?.bytes.subarray(sample.keyAt, sample.keyEnd);
    if (sampleKey && (sampleKey.length === 0 || sampleKey.equals(ONE_NULL_FIELD))) return build(name, true);
  }
  // Up to Spark 3.3.0, deduplication recorded its input's columns as the schema of a value that is one null.
  if (!certainName && schemas && !operator.global && listsKeyAmongValues(schemas)) {
    const sample = await firstEntry(operator);
    if (sample?.bytes.subarray(sample.valueAt, sample.valueEnd).equals(ONE_NULL_FIELD))
      return build(Kind.Deduplication, false, givenValue ?? NO_VALUE);
  }
  return operator;
}

function unsupportedFeature(name: string, metadata: OperatorMetadata | undefined, conf: Conf): string | undefined {
  const encoding = conf[ENCODING]?.toLowerCase() ?? 'unsaferow';
  if (encoding !== 'unsaferow') return `${encoding === 'avro' ? 'Avro' : JSON.stringify(encoding)} state encoding`;
  if (!isKnownKind(name)) return `the state of ${JSON.stringify(name)}`;
  if (name === Kind.Join && stateFormat(conf, JOIN_FORMAT) > 2) return `join format ${stateFormat(conf, JOIN_FORMAT)}`;
  if (isOn(conf, ROW_CHECKSUMS)) return 'row checksums';
  return metadata && metadata.version > 1 ? 'column families' : undefined;
}

function listsKeyAmongValues({ key, value }: Schemas): boolean {
  return key.fields.every(({ name }) => value.fields.some((field) => field.name === name));
}

async function firstEntry({ stores: [store], partitions }: StatefulOperator): Promise<RawEntry | undefined> {
  try {
    for (let partition = 0; partition < partitions; partition++)
      for await (const { entries } of store.pages(partition)) if (entries[0]) return entries[0];
  } catch (error) {
    // Whoever goes on to read the state meets the damage too, and verify must be able to list it.
    if (!(error instanceof DamagedSparkFile)) throw error;
  }
  return undefined;
}
