// What the golden Aerospike stores that were compacted hold. They were made from this, so it may never change.
const assert = require('node:assert');
const { createProvider } = require('@statekeep/core');

const COMPACTING = { stateId: 'compacted', minBatchesToRetain: 2 };
const COMPACTED = { operatorId: 0, partitionId: 0, storeName: 'default' };
/** Its compaction stopped when it had announced the floor and lifted the rows. */
const HALF_COMPACTED = { operatorId: 0, partitionId: 1, storeName: 'default' };

/** Version n + 1, in which `undefined` removes a key. The last one comes after the compaction. */
const VERSIONS = [
  { kept: 1, changed: 1, recent: 1, gone: 1, lost: 1, again: 1 },
  { gone: undefined, lost: undefined, again: undefined },
  { changed: 2 },
  { changed: 3 },
  { changed: 4, recent: undefined },
  { changed: 5, again: 5 },
];

async function commit(provider, writes) {
  for (const id of [COMPACTED, HALF_COMPACTED])
    await provider.transact(id, async (store) => {
      for (const [key, value] of Object.entries(writes))
        await (value === undefined ? store.remove(key) : store.put(key, value));
    });
}

function withholdFloor({ backend: { heads } }, name) {
  const setFloor = heads.setFloor.bind(heads);
  heads.setFloor = (store, ...rest) => (store === name ? Promise.resolve(false) : setFloor(store, ...rest));
}

/** `dump` and `load` read and write the set's records. */
async function writeCompacted(config, { dump, load }) {
  const provider = await createProvider({ ...config, ...COMPACTING });
  try {
    await commit(provider, VERSIONS[0]);
    const first = await dump();
    for (const writes of VERSIONS.slice(1, -1)) await commit(provider, writes);
    withholdFloor(provider, '0-1-default');
    await provider.doMaintenance();
    await commit(provider, VERSIONS.at(-1));

    // A restart can bring a deleted record back with an old value, and then only the floor hides it.
    const present = new Set((await dump()).map(({ key }) => key));
    const revived = first.filter(({ key }) => key.endsWith('lost') && !present.has(key));
    assert.equal(revived.length, 1);
    await load(revived);
  } finally {
    await provider.close();
  }
}

module.exports = { COMPACTED, COMPACTING, HALF_COMPACTED, writeCompacted };
