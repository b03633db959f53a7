/** The settings that an offset file records. On a restart they override the session's. */
export type Conf = Readonly<Record<string, string>>;

const STREAMING = 'spark.sql.streaming.';

export const PARTITIONS = 'spark.sql.shuffle.partitions';
export const PROVIDER = `${STREAMING}stateStore.providerClass`;
export const CODEC = `${STREAMING}stateStore.compression.codec`;
export const ENCODING = `${STREAMING}stateStore.encodingFormat`;
export const ROW_CHECKSUMS = `${STREAMING}stateStore.rowChecksum.enabled`;
export const STRICT_DISTRIBUTION = `${STREAMING}statefulOperator.useStrictDistribution`;
export const AGGREGATION_FORMAT = `${STREAMING}aggregation.stateFormatVersion`;
export const GROUP_STATE_FORMAT = `${STREAMING}flatMapGroupsWithState.stateFormatVersion`;
export const JOIN_FORMAT = `${STREAMING}join.stateFormatVersion`;

export function stateFormat(conf: Conf, key: string): number {
  return Number(conf[key] ?? 1);
}

export function isOn(conf: Conf, key: string): boolean {
  return conf[key]?.trim().toLowerCase() === 'true';
}
