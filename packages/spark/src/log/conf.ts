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

/** Those that describe how the state is laid out, so that a new value alone would make Spark misread it. */
export const LAYOUT_KEYS = [
  AGGREGATION_FORMAT,
  GROUP_STATE_FORMAT,
  JOIN_FORMAT,
  ENCODING,
  ROW_CHECKSUMS,
  STRICT_DISTRIBUTION,
];

/** Spark ignores any key that it does not record itself. A checkpoint may show more than these. */
export const RECORDED_KEYS = [
  ...LAYOUT_KEYS,
  ...[
    PARTITIONS,
    PROVIDER,
    CODEC,
    `${STREAMING}multipleWatermarkPolicy`,
    `${STREAMING}stateStore.rocksdb.formatVersion`,
  ],
  'spark.sql.optimizer.pruneFiltersCanPruneStreamingSubplan',
];

export const MAX_PARTITIONS = 100_000;

export function stateFormat(conf: Conf, key: string): number {
  return Number(conf[key] ?? 1);
}

export function isOn(conf: Conf, key: string): boolean {
  return conf[key]?.trim().toLowerCase() === 'true';
}
