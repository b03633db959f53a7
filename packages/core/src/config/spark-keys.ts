const STREAMING = 'spark.sql.streaming.';
export const STATE_STORE = `${STREAMING}stateStore.`;

export const ANY_PREFIX = /^spark\.sql\.streaming\.(stateStore\.)?/i;

/** Our keys that Spark has one level up. */
const STREAMING_KEYS = new Set(['checkpointLocation', 'minBatchesToRetain']);

const NEAR_MISS =
  /^spark\.sql\.streaming\.(stateStore\.|providerClass|stateExpirySecs|strictExpire|checkpointLocation$|minBatchesToRetain$)/i;

/** Spark's own keys under its state store prefix. Each also covers the keys below it. */
const SPARK_ONLY = [
  'avroStateSchemaEvolutionLimit',
  'autoSnapshotRepair',
  'checkpointFormatVersion',
  'commitValidation',
  'compression',
  'coordinatorReportSnapshotUploadLag',
  'encodingFormat',
  'forceSnapshotUploadOnLag',
  'formatValidation',
  'maintenanceForceShutdownTimeout',
  'maintenanceInterval',
  'maintenanceProcessingTimeout',
  'maintenanceShutdownTimeout',
  'maxLaggingStoresToReport',
  'maxNumStateSchemaFiles',
  'maxVersionsToDeletePerMaintenance',
  'minDeltasForSnapshot',
  'multiplierForMinTimeDiffToLog',
  'multiplierForMinVersionDiffToLog',
  'numStateStoreInstanceMetricsToReport',
  'numStateStoreMaintenanceThreads',
  'rowChecksum',
  'skipNullsForStreamStreamJoins',
  'snapshotLagReportInterval',
  'stateSchemaCheck',
  'unloadOnCommit',
  'valueStateSchemaEvolutionThreshold',
  ...[
    'allowFAllocate',
    'blockCacheSizeMB',
    'blockSizeKB',
    'boundedMemoryUsage',
    'changelogCheckpointing',
    'compactOnCommit',
    'compression',
    'formatVersion',
    'highPriorityPoolRatio',
    'lockAcquireTimeoutMs',
    'maxMemoryUsageMB',
    'maxOpenFiles',
    'maxWriteBufferNumber',
    'memoryUpdateIntervalMs',
    'mergeOperatorVersion',
    'resetStatsOnLoad',
    'trackTotalNumberOfRows',
    'verifyNonEmptyFilesInZip',
    'writeBufferCacheRatio',
    'writeBufferSizeMB',
  ].map((key) => `rocksdb.${key}`),
];

/** Whether keys of ours may lie below this path of Spark's. */
export function leadsToStateStore(path: string): boolean {
  return STATE_STORE.startsWith(`${path}.`);
}

/** A key without Spark's prefix, or `undefined` if the key is Spark's own. */
export function withoutSparkPrefix(key: string): string | undefined {
  if (key.startsWith(STATE_STORE)) {
    const rest = key.slice(STATE_STORE.length);
    return SPARK_ONLY.some((own) => `${rest}.`.startsWith(`${own}.`)) ? undefined : rest;
  }
  // A near miss is kept as it is, and so refused as unknown. Ignoring it could leave a program with no durable state.
  if (!key.startsWith('spark.') || (NEAR_MISS.test(key) && !STREAMING_KEYS.has(key.slice(STREAMING.length))))
    return key;
  const rest = key.slice(STREAMING.length);
  return key.startsWith(STREAMING) && STREAMING_KEYS.has(rest) ? rest : undefined;
}
