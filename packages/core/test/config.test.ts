import { createProvider, readCoreSettings, readSettings, serverStateName, setting, stateTimeout } from '../src';
import { flattenConfig, recordableConfig } from '../src/for-packages';

const SPARK = 'spark.sql.streaming.stateStore.';

class Vault {
  static apiVersion = 1;
  static configNamespace = 'vault';
  static configKeys = {
    host: setting.text,
    port: setting.integer(1, 65535),
    'auth.user': setting.text,
    'auth.password': setting.secret(setting.text),
  };
  static create = async (config) => readSettings(config, 'vault', Vault.configKeys);
}

const refusal = (text) => ({ name: 'StateStoreError', code: 'INVALID_CONFIG', message: expect.stringContaining(text) });

test('the defaults', () => {
  expect(readCoreSettings({})).toMatchObject({
    queryName: 'UNNAMED',
    stateExpirySecs: -1,
    strictExpire: false,
    expireAfter: 'access',
    maxUncommittedBytes: 2 ** 30,
    timeoutMs: 30_000,
  });
});

test.each([
  ['nested', { vault: { port: 7, auth: { user: 'u' } } }],
  ['flat, in strings', { 'vault.port': '7', 'vault.auth.user': 'u' }],
  ["with Spark's prefix", { [`${SPARK}vault.port`]: '7', [`${SPARK}vault`]: { 'auth.user': 'u' } }],
  [
    "nested from Spark's root",
    { spark: { sql: { streaming: { stateStore: { vault: { port: 7, auth: { user: 'u' } } } } } } },
  ],
  ['twice, in agreement', { vault: { port: 7 }, 'vault.port': '7', 'vault.auth.user': 'u', 'vault.host': undefined }],
])('keys may be %s', async (_, config) => {
  expect(await createProvider({ providerClass: Vault, ...config })).toEqual({ port: 7, 'auth.user': 'u' });
});

test('two keys take the shorter prefix that Spark gives them', () => {
  const config = { 'spark.sql.streaming.checkpointLocation': 'here', 'spark.sql.streaming.minBatchesToRetain': '5' };
  expect(readCoreSettings(config)).toMatchObject({ checkpointLocation: 'here', minBatchesToRetain: 5 });
});

test("Spark's own keys, and those of other backends, are ignored", async () => {
  const foreign = {
    'spark.master': 'local',
    'spark.sql.shuffle.partitions': 4,
    [`${SPARK}maintenanceInterval`]: '60s',
    [`${SPARK}rocksdb.changelogCheckpointing.enabled`]: 'true',
    redis: { port: 'not read' },
    'aerospike.namespace': 'test',
  };
  expect(await createProvider({ providerClass: Vault, ...foreign })).toEqual({});
});

test.each([
  [{ 'reddis.host': 'h' }, 'redis.host'],
  [{ reddis: { host: 'h' } }, 'redis.host'],
  [{ checkpointlocation: 'c' }, 'checkpointLocation'],
  [{ [`${SPARK}strictExpiry`]: true }, 'strictExpire'],
  [{ 'stateExpirySec.q': 1 }, 'stateExpirySecs.q'],
  [{ 'spark.sql.streaming.statestore.providerClass': 'redis' }, `${SPARK}providerClass`],
  [{ 'spark.sql.streaming.stateExpirySecs': 5 }, `${SPARK}stateExpirySecs`],
  [{ vault: { prot: 1 } }, 'vault.port'],
  [{ 'vault.constructor': 1 }, 'Unknown config key'],
  [{ 'vault.port': 70000 }, 'vault.port must be a whole number from 1 to 65535, not 70000'],
  [{ stateExpirySecs: '' }, 'stateExpirySecs must be'],
  [{ stateExpirySecs: -2 }, 'stateExpirySecs must be'],
  [{ stateExpirySecs: '10s' }, "not '10s'"],
  [{ 'stateExpirySecs.other': 'soon' }, 'stateExpirySecs.other must be'],
  [{ strictExpire: 'yes' }, 'true or false'],
  [{ expireAfter: 'read' }, 'one of access, write'],
  [{ minBatchesToRetain: 0 }, 'minBatchesToRetain must be'],
  [{ timeoutMs: 2 ** 31 }, 'timeoutMs must be'],
  [{ clock: 5 }, 'clock must be a function'],
  [{ timeoutMs: 5, [`${SPARK}timeoutMs`]: '6' }, `as timeoutMs and as ${SPARK}timeoutMs`],
  [{ 'vault.port': 1, vault: { port: 2 } }, 'vault.port is set twice'],
])('%j is refused', async (config, text) => {
  await expect(createProvider({ providerClass: Vault, ...config })).rejects.toMatchObject(refusal(text));
});

test.each([[null], ['memory'], [[]]])('%j is not a config', async (config) => {
  await expect(createProvider(config)).rejects.toMatchObject(refusal('A config is an object'));
});

test("a query's own expiry wins, and another's does not apply", () => {
  const config = { stateExpirySecs: 10, 'stateExpirySecs.a.b': '0.5' };
  expect(readCoreSettings({ ...config, queryName: 'a.b' }).stateExpirySecs).toBe(0.5);
  expect(readCoreSettings({ ...config, queryName: 'a' }).stateExpirySecs).toBe(10);
  expect(readCoreSettings({ stateExpirySecs: { UNNAMED: 3 } }).stateExpirySecs).toBe(3);
});

test('stateTimeout sets only what it is given', () => {
  expect(stateTimeout({ expirySecs: 5 })).toEqual({ stateExpirySecs: 5 });
  expect(
    readCoreSettings(stateTimeout({ expirySecs: 5, queryName: 'q', checkpointLocation: 'c', strict: true })),
  ).toMatchObject({
    stateExpirySecs: 5,
    queryName: 'q',
    checkpointLocation: 'c',
    strictExpire: true,
  });
  expect(() => stateTimeout({ expirySecs: 1, strictExpire: true })).toThrow("Unknown config key 'strictExpire'");
  expect(() => stateTimeout({ expirySecs: NaN })).toThrow('expirySecs must be');
});

test('flattened configs override each other, however they were spelled', () => {
  const merged = {
    ...flattenConfig({ redis: { host: 'a', tls: { ca: 'x' } } }),
    ...flattenConfig({ [`${SPARK}redis.host`]: 'b' }),
  };
  expect(merged).toEqual({ 'redis.host': 'b', 'redis.tls': { ca: 'x' } });
});

describe('secrets', () => {
  test.each([
    [{ 'vault.auth.password': 90210 }],
    [{ 'vault.port': 'x://u:90210@h' }],
    [{ 'vault.host': { password: '90210' } }],
    [{ 'vault.pasword': '90210' }],
  ])('stay out of the error for %j', async (config) => {
    const error = await createProvider({ providerClass: Vault, ...config }).catch((thrown) => thrown);
    expect(error.code).toBe('INVALID_CONFIG');
    expect(error.message).not.toContain('90210');
  });

  test('and the keys of other backends are not recordable', async () => {
    const config = {
      providerClass: Vault,
      vault: { host: 'h', auth: { user: 'u', password: 'p' } },
      'redis.password': 'p',
      stateExpirySecs: 5,
      clock: Date.now,
      checkpointLocation: 'c',
    };
    expect(await recordableConfig(config)).toEqual({ 'vault.host': 'h', 'vault.auth.user': 'u', stateExpirySecs: 5 });
  });
});

describe('the name of state on a server', () => {
  const nameOf = (config, prefix) => serverStateName(readCoreSettings(config), 'redis', prefix);

  test('is the prefix and the stateId, which defaults to the queryName', () => {
    expect(nameOf({ queryName: 'q' })).toBe('statekeep:q');
    expect(nameOf({ queryName: 'q', stateId: 's' }, 'app:state')).toBe('app:state:s');
    expect(nameOf({}, 'app')).toBe('app:UNNAMED');
  });

  test('keeps text as text', () => {
    expect(nameOf({ stateId: 'b:{c}*' }, 'a')).toBe('a:b%3A%7Bc%7D%2A');
  });

  test('must be given', () => {
    expect(() => nameOf({})).toThrow('Set queryName, stateId or redis.prefix');
  });
});
