// What the golden stores hold. They were made from this, so it may never change: add another for a new format.
const { jsonCodec } = require('@statekeep/core');

const CONFIG = { stateId: 'golden', stateExpirySecs: 100, strictExpire: true, expireAfter: 'write' };
const PLAIN = { operatorId: 0, partitionId: 0, storeName: 'default' };
const CODED = { operatorId: 2, partitionId: 5, storeName: 'Left {é}' };
const CODECS = { keyCodec: jsonCodec, valueCodec: jsonCodec };
const CODED_ENTRY = { key: { id: 1 }, value: { name: 'restored' }, touchedAt: 500 };

const EVERY_TYPE = [
  [null, null],
  [true, false],
  [-1.5, [NaN, -0, Infinity, 2 ** 53, 0.1]],
  [-(2n ** 70n), [5n, 2n ** 70n]],
  [new Date(86_400_000), new Date(-1)],
  ['', 'é\0\u{1f600}'],
  ['\ud800\0', ['\udc00', '\ufeffmarked']],
  [Uint8Array.of(0, 255), Uint8Array.of(1, 0)],
  [['a\0', [1], null], { nested: { gap: undefined }, constructor: 1 }],
  [['b'], new Map([[1, new Set(['x'])]])],
];

/** Version n + 1. A write is a key, a value or `undefined`, and perhaps its own expiry. `swept` fall due at that commit. */
const COMMITS = [
  {
    now: 1000,
    writes: [
      ['early', 1],
      ['brief', 1, 5],
      ['lasting', 1, -1],
      ['removed', 1],
      ['long', 'x'.repeat(2000)],
    ],
  },
  { now: 2000, writes: [...EVERY_TYPE, ['long', 'y'], ['removed', undefined]] },
  {
    now: 7000,
    writes: [
      ['late', 3],
      ['own', 3, 50],
    ],
    swept: ['brief'],
  },
  { now: 8000, writes: [['late', 4]] },
];

async function commit(provider, version, { now, writes }) {
  const store = await provider.getStore(PLAIN, version - 1, { now, rewind: true });
  for (const [key, value, expirySecs] of writes)
    await (value === undefined ? store.remove(key) : store.put(key, value, { expirySecs }));
  await store.commit({ metadata: { offset: BigInt(version) } });
}

/** Leaves a snapshot with deltas after it, and a version that a rewind has replaced. */
async function writeHistory(provider) {
  for (const [i, one] of COMMITS.entries()) {
    if (i === 2) await provider.doMaintenance();
    if (i === 3) await commit(provider, i + 1, { now: 7500, writes: [['replaced', 0]] });
    await commit(provider, i + 1, one);
  }
  await provider.restore(CODED, 7, [CODED_ENTRY], { ...CODECS, commitId: 'restored' });
}

module.exports = { CODECS, CODED, CODED_ENTRY, COMMITS, CONFIG, PLAIN, writeHistory };
