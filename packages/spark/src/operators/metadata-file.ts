import { Malformed } from '../bytes/errors';
import { formatVersionedText, isList, isText, member, parseVersionedText, type VersionedText } from '../bytes/json';
import type { SparkFiles } from '../bytes/spark-files';

/** What Spark records of an operator, from 4.0 on. Version 2 is for those that use column families. */
export interface OperatorMetadata extends VersionedText {
  name: string;
  storeNames: string[];
}

export function metadataPath(operatorId: number): string {
  return `state/${operatorId}/_metadata/metadata`;
}

export async function readMetadata(
  files: SparkFiles,
  operatorId: number,
  batchId: number,
): Promise<OperatorMetadata | undefined> {
  const folder = `state/${operatorId}/_metadata`;
  const since = (await files.numbers(`${folder}/v2`)).findLast((id) => id <= batchId);
  if (since !== undefined) return files.parse(`${folder}/v2/${since}`, parseMetadata);
  const exists = (await files.list(folder)).includes('metadata');
  return exists ? files.parse(metadataPath(operatorId), parseMetadata) : undefined;
}

export function parseMetadata(bytes: Buffer): OperatorMetadata {
  const text = parseVersionedText(bytes, 'operator metadata', 2);
  const isStoreName = (name: unknown): name is string => isText(name) && /^[\w-]+$/.test(name);
  const storeNames = member(text.json, 'stateStoreInfo', isList).map((info) => member(info, 'storeName', isStoreName));
  if (storeNames.length === 0) throw new Malformed('lists no store');
  return { ...text, name: member(text.json['operatorInfo'], 'operatorName', isText), storeNames: storeNames.sort() };
}

export function newMetadata(operatorId: number, name: string, numColsPrefixKey: number): OperatorMetadata {
  const stateStoreInfo = [{ storeName: 'default', numColsPrefixKey }];
  const json = { operatorInfo: { operatorId, operatorName: name }, stateStoreInfo };
  return { version: 1, json, rest: [], name, storeNames: ['default'] };
}

/** Spark never rewrites this file, and its statestore source goes by the count in it. */
export function formatMetadata(metadata: OperatorMetadata, numPartitions: number): Buffer {
  const stores = member(metadata.json, 'stateStoreInfo', isList);
  const stateStoreInfo = stores.map((info) => ({ ...(info as object), numPartitions }));
  return formatVersionedText({ ...metadata, json: { ...metadata.json, stateStoreInfo } });
}
