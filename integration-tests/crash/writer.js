// Restores, commits, rewinds, maintains and drops one store until it is killed, and says what it is about to do.
const assert = require('node:assert');
const { randomUUID } = require('node:crypto');
const fs = require('node:fs');
const { createProvider } = require('@statekeep/core');
const { digestOf } = require('./digest');
const { limitWrites } = require('../faults/limit-writes');

const { config, seed } = JSON.parse(process.argv[2]);
const KEYS = 600;
const ID = {};

/** Lehmer's generator. */
let draw = 1 + ((seed * 2_654_435) % 2_147_483_646);
const random = (below) => Math.floor(((draw = (draw * 48_271) % 2_147_483_647) / 2_147_483_647) * below);
const newValue = () => `${randomUUID()}${'.'.repeat(random(200))}`;

/** Synchronous, so that the line is out before the work begins. */
const say = (event) => fs.writeSync(1, `${JSON.stringify(event)}\n`);

/** Snapshots and pruning run inside the backend, so they are spotted by their file operations. */
function announce(operation, pattern, phase) {
  const real = fs.promises[operation];
  fs.promises[operation] = (file, ...rest) => {
    if (pattern.test(file)) say({ phase });
    return real(file, ...rest);
  };
}

async function acknowledged(phase, commitId, work) {
  say({ phase, attempt: commitId });
  await work();
  say({ acknowledged: commitId });
}

async function restore(provider) {
  const state = new Map(Array.from({ length: KEYS }, (_, key) => [key, newValue()]));
  const options = { commitId: randomUUID(), metadata: await digestOf(state) };
  const entries = [...state].map(([key, value]) => ({ key, value }));
  await acknowledged('restore', options.commitId, () => provider.restore(ID, 1 + random(5), entries, options));
}

async function commit(provider, version, phase) {
  const store = await provider.getStore(ID, version, { rewind: true });
  const state = new Map();
  for await (const [key, value] of store.iterator()) state.set(key, value);
  assert.equal(await digestOf(state), store.metadata, `The writer found version ${version} changed`);
  for (let writes = random(2) === 0 ? 20 : 400; writes > 0; writes--) {
    const key = random(KEYS);
    if (random(4) === 0) await (state.delete(key), store.remove(key));
    else await store.put(key, state.set(key, newValue()).get(key));
  }
  const metadata = await digestOf(state);
  await acknowledged(phase, store.nextCommitId, () => store.commit({ metadata }));
}

async function main() {
  announce('open', /\.snapshot\..*\.tmp$/, 'snapshot');
  announce('unlink', /\.(delta|snapshot)$/, 'pruning');
  const provider = await createProvider(config);
  // Small pieces take commits of this size down the path of very large ones.
  limitWrites(provider, 150);

  for (const deadline = Date.now() + 120_000; Date.now() < deadline;) {
    const { earliest, latest } = await provider.versions(ID);
    const dice = random(12);
    if (latest === 0) await restore(provider);
    else if (dice === 0) await acknowledged('drop', '0', () => provider.drop(ID));
    else if (dice < 3) await commit(provider, earliest + random(latest - earliest + 1), 'rewind');
    else await commit(provider, latest, 'commit');
    if (random(3) === 0) {
      say({ phase: 'maintenance' });
      await provider.doMaintenance();
    }
  }
  throw new Error('Nobody killed the writer');
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
