import { collect, FakeBackend, numbered } from './fake-backend';

const ID = {};
const stateOf = async (backend, version) => collect((await backend.provider().getReadStore(ID, version)).iterator());

/** Two committed versions, and a store with the writes of a third. */
async function beforeCommit(traits, base = 2) {
  const backend = new FakeBackend(traits);
  const provider = backend.provider({ stateExpirySecs: 60 });
  await provider.transact(ID, (store) => store.putMany(numbered(6, 'first')));
  await provider.transact(ID, (store) => store.putMany(numbered(6, 'second')));
  const store = await provider.getStore(ID, base, { rewind: true });
  await store.putMany(numbered(6, 'third'));
  return { backend, provider, store };
}

/** Breaks the nth write from now: it is held back, or applied with its answer lost. With `outage`, later writes fail too. */
function breakWrite(backend, target, { applied, outage }) {
  const fault = { writes: 0, deliverLate: () => false };
  backend.aroundWrite = async (apply) => {
    if (++fault.writes < target || (fault.writes > target && !outage)) return apply();
    if (fault.writes === target && applied) apply();
    else if (fault.writes === target) fault.deliverLate = apply;
    throw new Error('connection lost');
  };
  return fault;
}

describe.each([
  ['in one write', {}, 2],
  ['in pieces', { maxWriteRows: 4 }, 2],
  ['in pieces that overlap', { maxWriteRows: 4, maxConcurrentWrites: 3 }, 2],
  ['that rewinds, in pieces', { maxWriteRows: 4 }, 1],
  ['that rewinds to nothing, in pieces', { maxWriteRows: 4 }, 0],
])('a commit %s', (_, traits, base) => {
  describe.each(['itself', 'a new owner'])('that is settled by %s', (settler) => {
    test.each([
      { applied: false, outage: false },
      { applied: true, outage: false },
      { applied: false, outage: true },
      { applied: true, outage: true },
    ])('is whole or absent for good, and is reported truthfully, when each write in turn breaks: %j', async (how) => {
      for (let target = 1, reached = true; reached; target++) {
        const { backend, provider, store } = await beforeCommit(traits, base);
        const fault = breakWrite(backend, target, how);
        const outcome = await store.commit().then(
          () => 'committed',
          (error) => error.code,
        );
        reached = fault.writes >= target;
        backend.aroundWrite = async (apply) => apply();
        const seenBeforeSettling = await stateOf(backend);

        const next = await (settler === 'itself' ? provider : backend.provider()).getStore(ID);
        const landed = next.commitId === store.nextCommitId;
        expect([landed ? 'committed' : 'UNAVAILABLE', ...(how.outage ? ['COMMIT_UNKNOWN'] : [])]).toContain(outcome);
        expect(fault.deliverLate()).toBe(false);
        const expected = numbered(6, landed ? 'third' : 'second');
        expect(seenBeforeSettling).toEqual(expected);
        expect(await collect(next.iterator())).toEqual(expected);
        if (base > 0 || !landed) expect(await stateOf(backend, 1)).toEqual(numbered(6, 'first'));
      }
    });
  });
});

test('a commit whose answer is lost is reported as made, though another owner has gone on from it', async () => {
  const { backend, store } = await beforeCommit({});
  backend.aroundWrite = async (apply) => {
    apply();
    backend.aroundWrite = async (later) => later();
    await backend.provider().transact(ID, () => {});
    throw new Error('connection lost');
  };
  expect(await store.commit()).toBe(3);
});

test('a commit whose answer is lost is unknown once another owner has pruned the evidence', async () => {
  const { backend, store } = await beforeCommit({});
  backend.aroundWrite = async (apply) => {
    apply();
    backend.aroundWrite = async (later) => later();
    await backend.provider({ minBatchesToRetain: 1 }).transact(ID, () => {});
    throw new Error('connection lost');
  };
  await expect(store.commit()).rejects.toMatchObject({ code: 'COMMIT_UNKNOWN' });
});

test('a backend that never answers is given up on after timeoutMs', async () => {
  const backend = new FakeBackend();
  backend.head = () => new Promise(() => {});
  await expect(backend.provider({ timeoutMs: 5 }).getStore(ID)).rejects.toMatchObject({
    code: 'UNAVAILABLE',
    message: expect.stringMatching(/^Store 'default' \(operator 0, partition 0\): .* 5 ms/),
  });
});

test('a backend that goes back in time gives an error, not the older state, until release', async () => {
  const backend = new FakeBackend();
  const provider = backend.provider();
  await provider.transact(ID, (store) => store.put('k', 1));
  const older = new Map(backend.heads);
  await provider.transact(ID, () => {});
  backend.heads = older;

  const loss = { code: 'VERSION_NOT_FOUND', message: expect.stringContaining('lost acknowledged writes') };
  await expect(provider.getStore(ID)).rejects.toMatchObject(loss);
  await expect(provider.getStore(ID)).rejects.toMatchObject(loss);
  await provider.release(ID);
  expect((await provider.getStore(ID)).version).toBe(1);
});

test.each([
  ['{"format":2}', 'UNSUPPORTED_FORMAT'],
  ['someone else', 'CORRUPT'],
])('the head %s is %s', async (head, code) => {
  const backend = new FakeBackend();
  backend.heads.set('0-0-default', head);
  await expect(backend.provider().getStore(ID)).rejects.toMatchObject({ code });
});

test('a failed restore, a drop and pruning leave no rows behind', async () => {
  const backend = new FakeBackend({ maxWriteRows: 4 });
  const provider = backend.provider({ minBatchesToRetain: 2, stateExpirySecs: 60 });
  const size = () => backend.tables.memoryUsedBytes('0-0-default');
  const entries = numbered(20_001, 'v').map(([key, value]) => ({ key: key % 20_000, value }));
  await expect(provider.restore(ID, 1, entries)).rejects.toMatchObject({
    code: 'INVALID_ARGUMENT',
    cause: { duplicateKey: 0 },
  });
  expect(size()).toBe(0);

  const sizes = [];
  for (let round = 0; round < 3; round++) {
    for (let i = 0; i < 20; i++) await provider.transact(ID, (store) => store.putMany(numbered(10, 'v')));
    await provider.doMaintenance();
    sizes.push(size());
  }
  expect(new Set(sizes).size).toBe(1);

  await provider.drop(ID);
  expect(size()).toBe(0);
});
