import { Malformed } from '../bytes/errors';
import { isList, isObject, isText, member, parseJson, parseVersionedText, type VersionedText } from '../bytes/json';
import type { SparkFiles } from '../bytes/spark-files';
import { PARTITIONS, type Conf } from './conf';

/** Written before a batch runs. Each line of `rest` is a source's offset. */
export interface Offsets extends VersionedText {
  /** Spark 2.1 recorded none. */
  conf: Conf | undefined;
}

/** Written after a batch has run. */
export interface Commit extends VersionedText {
  /** In checkpoint format 2, which attempt's state counts: by operator, then partition, then store. */
  stateIds: StateIds | undefined;
}

export type StateIds = Readonly<Record<number, readonly (readonly string[])[]>>;

export function readOffsets(files: SparkFiles, batchId: number): Promise<Offsets> {
  return files.parse(`offsets/${batchId}`, (bytes) => {
    const text = parseVersionedText(bytes, 'offset log', 2);
    if (text.rest.join('') === '') throw new Malformed('is cut short');
    // An offset is its source's own affair, but one that opens as JSON must close. In version 2 an id comes first.
    for (const line of text.rest) parseJson(/^(?:[\w-]+:)?([{[].*)/s.exec(line)?.[1] ?? 'null');
    const conf = 'conf' in text.json ? member(text.json, 'conf', isConf) : undefined;
    if (!/^[1-9]\d{0,8}$/.test(conf?.[PARTITIONS] ?? '1')) throw new Malformed(`has no usable ${PARTITIONS}`);
    return { ...text, conf };
  });
}

export function readCommit(files: SparkFiles, batchId: number): Promise<Commit> {
  return files.parse(`commits/${batchId}`, (bytes) => {
    const text = parseVersionedText(bytes, 'commit log', 2);
    const recorded = (text.json['stateUniqueIds'] ?? undefined) !== undefined;
    return { ...text, stateIds: recorded ? member(text.json, 'stateUniqueIds', isStateIds) : undefined };
  });
}

export function readQueryId(files: SparkFiles): Promise<string> {
  return files.parse('metadata', (bytes) => member(parseJson(bytes.toString()), 'id', isText));
}

/** Such an id becomes part of a path. */
export function isStateId(id: unknown): id is string {
  return isText(id) && /^[\w-]{1,64}$/.test(id);
}

function isConf(conf: unknown): conf is Conf {
  return isObject(conf) && Object.values(conf).every(isText);
}

function isStateIds(ids: unknown): ids is StateIds {
  const ofPartition = (stores: unknown) => isList(stores) && stores.every(isStateId);
  return isObject(ids) && Object.values(ids).every((partitions) => isList(partitions) && partitions.every(ofPartition));
}
