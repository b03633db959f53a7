type Conf = Record<string, string>;

export interface Scenario {
  name: string;
  /** A function of queries.py. */
  query: string;
  /** Given only to the first run, so that a resumed run has it from our checkpoint or not at all. */
  recorded?: Conf;
  /** What Spark does not record, and every run needs. */
  session?: Conf;
  /** A file that Spark's maintenance must have written before the checkpoint is taken. */
  awaiting?: string;
  /** Spark resumes after each tool, not just after all of them in a row. */
  eachTool?: boolean;
  /** Runs only with STATEKEEP_SPARK_ALL=1, which also turns on `eachTool` everywhere. */
  extra?: boolean;
  /** Python cannot take its rows from the statestore source. */
  uncollectable?: boolean;
  /** The first release of Spark that has it. */
  since?: string;
}

const streaming = (conf: Conf) =>
  Object.fromEntries(Object.entries(conf).map(([key, value]) => [`spark.sql.streaming.${key}`, value]));

export const ROCKSDB = streaming({
  'stateStore.providerClass': 'org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider',
});
const codec = (name: string) => streaming({ 'stateStore.compression.codec': name });
const tables = (name: string) => streaming({ 'stateStore.rocksdb.compression': name });
const format1 = (operator: string) => streaming({ [`${operator}.stateFormatVersion`]: '1' });
const SNAPSHOTS = streaming({ 'stateStore.minDeltasForSnapshot': '1' });
const CHANGELOG = streaming({ 'stateStore.rocksdb.changelogCheckpointing.enabled': 'true' });
const COMPACTING = streaming({ 'stateStore.rocksdb.compactOnCommit': 'true' });
const CHECKPOINT_2 = { ...CHANGELOG, ...streaming({ 'stateStore.checkpointFormatVersion': '2' }) };
export const UNVALIDATED = streaming({ 'stateStore.formatValidation.enabled': 'false' });
const LAX = streaming({ 'statefulOperator.useStrictDistribution': 'false' });

export const ALL = Boolean(process.env.STATEKEEP_SPARK_ALL);

const scenarios: Scenario[] = [
  {
    name: 'an aggregation by every type, RocksDB tables',
    query: 'aggregation',
    recorded: ROCKSDB,
    session: COMPACTING,
    eachTool: true,
  },
  {
    name: 'an aggregation in format 1, HDFS, zstd',
    query: 'aggregation',
    recorded: { ...format1('aggregation'), ...codec('zstd') },
    eachTool: true,
  },
  {
    name: 'group state in format 1, HDFS, snappy',
    query: 'visits',
    recorded: { ...format1('flatMapGroupsWithState'), ...codec('snappy') },
  },
  { name: 'group state, RocksDB changelogs', query: 'visits', recorded: ROCKSDB, session: CHANGELOG, eachTool: true },
  {
    name: 'a deduplication, HDFS snapshots',
    query: 'deduplication',
    session: SNAPSHOTS,
    awaiting: 'state/0/1/2.snapshot',
    eachTool: true,
  },
  {
    name: 'a join, RocksDB, checkpoint format 2',
    query: 'join',
    recorded: ROCKSDB,
    session: CHECKPOINT_2,
    eachTool: true,
    since: '4.0',
  },
  { name: 'session windows, RocksDB tables', query: 'sessions', recorded: ROCKSDB },
  { name: 'windows after a deduplication within the watermark, HDFS', query: 'deduplicated_windows' },
  { name: 'an aggregation repartitioned by part of its key, HDFS', query: 'repartitioned', recorded: LAX },
  { name: 'a limit, HDFS', query: 'limit' },
  ...[
    { name: 'an aggregation by every type, HDFS', query: 'aggregation' },
    {
      name: 'an aggregation in format 1, RocksDB, zlib',
      query: 'aggregation',
      recorded: { ...ROCKSDB, ...format1('aggregation') },
      session: tables('z'),
    },
    { name: 'calendar intervals and variants, HDFS', query: 'newer_types', uncollectable: true, since: '4.0' },
    { name: 'an aggregation with no key, HDFS', query: 'total' },
    { name: 'an aggregation with no key, RocksDB', query: 'total', recorded: ROCKSDB },
    { name: 'group state, HDFS', query: 'visits' },
    {
      name: 'group state in format 1, RocksDB',
      query: 'visits',
      recorded: { ...ROCKSDB, ...format1('flatMapGroupsWithState') },
      session: UNVALIDATED,
    },
    {
      name: 'a deduplication, RocksDB, zstd',
      query: 'deduplication',
      recorded: { ...ROCKSDB, ...codec('zstd') },
      session: { ...CHANGELOG, ...SNAPSHOTS, ...tables('zstd') },
      awaiting: 'state/0/1/2.zip',
    },
    { name: 'a join, HDFS', query: 'join' },
    {
      name: 'a join, RocksDB, snappy',
      query: 'join',
      recorded: ROCKSDB,
      session: tables('snappy'),
    },

    { name: 'session windows, HDFS', query: 'sessions' },
    { name: 'session windows, RocksDB changelogs', query: 'sessions', recorded: ROCKSDB, session: CHANGELOG },
    {
      name: 'windows after a deduplication within the watermark, RocksDB',
      query: 'deduplicated_windows',
      recorded: ROCKSDB,
    },
    { name: 'a limit, RocksDB', query: 'limit', recorded: ROCKSDB },
  ].map((scenario) => ({ ...scenario, extra: true })),
];

/** The release that .ci/services/spark.sh installed, which it puts in the path. */
export const SPARK_VERSION = /pyspark-(\d+\.\d+)/.exec(process.env.STATEKEEP_PYSPARK ?? '')?.[1] ?? '4.1';

export const SCENARIOS = scenarios.filter(({ extra, since = '0' }) => (ALL || !extra) && SPARK_VERSION >= since);
