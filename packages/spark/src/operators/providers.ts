import { invalidArgument } from '@statekeep/core/for-packages';
import type { ProviderName } from '../api/public';
import { codecNamed } from '../compression/codecs';
import { CODEC, type Conf } from '../log/conf';
import type { StructType } from '../rows/schema';
import { hdfsProvider } from '../state/hdfs';
import type { Provider } from '../state/provider';
import { rocksDbProvider } from '../state/rocksdb/provider';
import { plainEncoding, prefixEncoding } from '../state/rocksdb/row-encoding';
import { Kind } from './kinds';

const PACKAGE = 'org.apache.spark.sql.execution.streaming.state';

export const PROVIDER_CLASSES: Readonly<Record<ProviderName, string>> = {
  hdfs: `${PACKAGE}.HDFSBackedStateStoreProvider`,
  rocksdb: `${PACKAGE}.RocksDBStateStoreProvider`,
};

/** A checkpoint that records no class is older than any provider but the default. */
export function providerOfClass(className = PROVIDER_CLASSES.hdfs): ProviderName | undefined {
  return (['hdfs', 'rocksdb'] as const).find((name) => PROVIDER_CLASSES[name] === className);
}

export function providerFor(name: ProviderName, conf: Conf, kind: string, key: StructType | undefined): Provider {
  if (name === 'hdfs') return hdfsProvider(() => codecFor(conf));
  if (kind !== Kind.Sessions) return rocksDbProvider(plainEncoding);
  if (!key)
    throw invalidArgument('Session windows in RocksDB need the schema of their key. Give it with --key-schema.');
  return rocksDbProvider(prefixEncoding(key, key.fields.length - 1));
}

export function codecFor(conf: Conf) {
  const name = conf[CODEC] ?? 'lz4';
  const codec = codecNamed(name);
  if (!codec) throw invalidArgument(`${CODEC} cannot be ${JSON.stringify(name)}. Set it to lz4, snappy or zstd.`);
  return codec;
}
