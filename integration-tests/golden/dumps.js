// A server's keys or records as JSON, in which bytes are strings of one character a byte.
const Aerospike = require('aerospike');

const bytes = (text) => Buffer.from(text, 'latin1');
const text = (buffer) => buffer.toString('latin1');
const mapValues = (object, change) => Object.fromEntries(Object.entries(object).map(([k, v]) => [k, change(v)]));

async function dumpRedis(redis) {
  const dump = {};
  for (const key of (await redis.keys('*')).sort()) {
    const type = await redis.type(key);
    const items = await (type === 'hash' ? redis.callBuffer('HGETALL', key) : redis.zrangeBuffer(key, 0, -1));
    dump[key] = { [type]: items.map(text) };
  }
  return dump;
}

async function loadRedis(redis, dump) {
  for (const [key, { hash, zset }] of Object.entries(dump))
    await (hash ? redis.hset(key, ...hash.map(bytes)) : redis.zadd(key, ...zset.flatMap((item) => [0, bytes(item)])));
}

async function dumpAerospike(client, namespace, set) {
  const records = await client.query(namespace, set).results();
  return records.map(({ key, bins }) => ({
    key: key.key && text(key.key),
    bins: mapValues(bins, (value) => (Buffer.isBuffer(value) ? { bytes: text(value) } : value)),
  }));
}

/** `client` may be a fake, so it uses only calls that the backend makes too. */
async function loadAerospike(client, namespace, set, dump) {
  const { batchType, operations, policy, ttl } = Aerospike;
  const writes = dump.map(({ key, bins }) => ({
    type: batchType.BATCH_WRITE,
    key: new Aerospike.Key(namespace, set, bytes(key)),
    ops: Object.entries(bins).map(([bin, value]) => operations.write(bin, value.bytes ? bytes(value.bytes) : value)),
    policy: new Aerospike.BatchWritePolicy({ key: policy.key.SEND, ttl: ttl.NEVER_EXPIRE }),
  }));
  const failure = (await client.batchWrite(writes, { maxRetries: 0 })).find(({ status }) => status !== 0);
  if (failure) throw new Error(`Loading the dump failed with status ${failure.status}`);
}

module.exports = { dumpAerospike, dumpRedis, loadAerospike, loadRedis };
