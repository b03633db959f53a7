// What the golden stores hold. They were made from this, so it may never change: add another for a new format.
const assert = require('node:assert');
const { jsonCodec } = require('@statekeep/core');
const { limitWrites } = require('../faults/limit-writes');

const STATE = { stateId: 'golden' };
const LAZY = { stateExpirySecs: 100 };
const CONFIG = { stateExpirySecs: 100, strictExpire: true, expireAfter: 'write' };
const PLAIN = { operatorId: 0, partitionId: 0, storeName: 'default' };
const CODED = { operatorId: 2, partitionId: 5, storeName: 'Left {é}' };
const UNTIMED = { operatorId: 3, partitionId: 0, storeName: 'default' };
/** It gains an expiry at version 3. */
const CHANGED = { operatorId: 4, partitionId: 0, storeName: 'default' };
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
async function writeTimed(provider) {
  for (const [i, one] of COMMITS.entries()) {
    if (i === 2) await provider.doMaintenance();
    if (i === 3) await commit(provider, i + 1, { now: 7500, writes: [['replaced', 0]] });
    await commit(provider, i + 1, one);
  }
  await provider.restore(CODED, 7, [CODED_ENTRY], { ...CODECS, commitId: 'restored' });
}

/** Leaves a commit half written, as a kill would. */
async function interrupt(provider, store) {
  const { backend } = provider;
  const write = backend.write.bind(backend);
  limitWrites(provider, 1, { oneAtATime: true });
  let entries = 0;
  backend.write = (name, one) =>
    (entries += one.rows.entries.length) > 1 ? Promise.reject(new Error('interrupted')) : write(name, one);
  await assert.rejects(store.commit());
}

/** `open` makes a provider from some config, and closes it after `use`. */
async function writeHistory(open) {
  await open(CONFIG, writeTimed);
  await open({}, async (provider) => {
    for (const id of [UNTIMED, CHANGED]) {
      await provider.transact(id, (store) =>
        store.putMany([
          ['a', 1],
          ['b', 1],
          ['gone', 1],
        ]),
      );
      await provider.transact(id, (store) => store.remove('gone'));
    }
    await provider.doMaintenance();
  });
  await open(LAZY, async (provider) => {
    await provider.transact(CHANGED, () => {}, { now: 10_000 });
    await provider.transact(CHANGED, (store) => store.get('a'), { now: 70_000 });
    const store = await provider.getStore(CHANGED, undefined, { now: 80_000 });
    await store.putMany([
      ['a', 'half'],
      ['b', 'half'],
      ['c', 'half'],
    ]);
    await interrupt(provider, store);
  });
}

module.exports = { CHANGED, CODECS, CODED, CODED_ENTRY, COMMITS, CONFIG, LAZY, PLAIN, STATE, UNTIMED, writeHistory };
