import { randomUUID } from 'node:crypto';
import { createProvider, type Config, type StateStoreProvider } from '@statekeep/core';
import { waitUntil } from '../servers/wait';
import { limitWrites } from './limit-writes';
import { FaultProxy, FAULTS, type Address, type Fault, type Framing, type Message } from './proxy';

export interface CommitFaultOptions {
  /** The real server. This and `configFor` are called only once the tests run. */
  server(): Address;
  /** The config of a provider that reaches the server at `address`, and nowhere else. */
  configFor(address: Address): Config;
  framing: Framing;
  /** Leaves out messages that are no part of a commit, such as a client's own polling. */
  counts?(message: Message): boolean;
  /** Each stall lasts about this long. The default is 500. */
  timeoutMs?: number;
}

const ID = {};
const BEFORE = { kept: 'old', changed: 'old', removed: 'old' };
const ADDED = Array.from({ length: 10 }, (_, i) => [`new ${i}`, 'new'] as const);
const AFTER = { kept: 'old', changed: 'new', ...Object.fromEntries(ADDED) };
/** The most rows that each kind of commit may put in one write. */
const COMMITS = { 'a small commit': 1000, 'a commit in pieces': 7 };
const TEST_TIMEOUT_MS = 300_000;

/** Breaks each request and each reply of a commit in turn, in each way that the proxy knows. */
export function describeCommitFaults(name: string, options: CommitFaultOptions): void {
  describe.each(Object.entries(COMMITS))(`${name}: %s`, (_, maxWriteRows) => {
    test.concurrent.each(FAULTS)(
      'is whole or absent, and says which, whichever message meets the fault "%s"',
      async (fault) => {
        const broken: Message['kind'][] = [];
        for (let kind; (kind = await breakCommit(options, maxWriteRows, fault, broken.length));) broken.push(kind);
        expect(new Set(broken)).toEqual(new Set(['request', 'reply']));
      },
      TEST_TIMEOUT_MS,
    );
  });
}

/** Returns the kind of the message that it broke, or nothing if the commit has no message at `position`. */
async function breakCommit(options: CommitFaultOptions, maxWriteRows: number, fault: Fault, position: number) {
  const { framing, counts = () => true, timeoutMs = 500 } = options;
  const state = { stateId: randomUUID() };

  await using direct = await createProvider({ ...options.configFor(options.server()), ...state });
  await direct.transact(ID, (store) => store.putMany(Object.entries(BEFORE)));
  await direct.release(ID);

  const proxy = await FaultProxy.start(options.server(), framing);
  try {
    // With so short a timeout, a busy machine can fail any call that is not meant to fail.
    const config = { ...options.configFor(proxy), ...state, timeoutMs };
    await using writer = await waitUntil('the writer connects', () => createProvider(config));
    limitWrites(writer, maxWriteRows);
    const open = () => waitUntil('the writer opens the store', () => writer.getStore(ID));
    const store = await open();
    await store.putMany([['changed', 'new'], ...ADDED]);
    await store.remove('removed');

    let broken: Message['kind'] | undefined;
    let seen = 0;
    void proxy.inject(fault, (message) => counts(message) && seen++ === position).then(({ kind }) => (broken = kind));
    const outcome = await store.commit({ metadata: 'after' }).then(
      () => 'committed',
      (error) => error.code,
    );
    proxy.onMessage = () => undefined;
    proxy.reopen();
    // A timeout that no fault caused has cut the commit short, so this position is still to be tried.
    if (broken === undefined && outcome !== 'committed')
      return await breakCommit(options, maxWriteRows, fault, position);

    const where = `${fault} of message ${position}, a ${broken}: ${outcome}`;
    expect(where).toMatch(/: (committed|UNAVAILABLE|COMMIT_UNKNOWN)$/);
    const expectState = async (landed: boolean) =>
      expect({ where, ...(await compareLatest(direct, landed ? AFTER : BEFORE)) }).toEqual({
        where,
        ...(landed ? { version: 2, metadata: 'after' } : { version: 1, metadata: undefined }),
        wrongKeys: [],
      });
    // A reader must be right even before anyone has tidied up.
    await expectState(
      outcome === 'COMMIT_UNKNOWN' ? (await direct.versions(ID)).latest === 2 : outcome === 'committed',
    );

    // Opening the store settles the attempt for good: what arrives after that changes nothing.
    const next = await open();
    const landed = next.commitId === store.nextCommitId;
    if (outcome !== 'COMMIT_UNKNOWN') expect([where, landed]).toEqual([where, outcome === 'committed']);
    await next.abort();
    await proxy.deliverLate();
    await expectState(landed);

    await waitUntil('the writer commits again', () => writer.transact(ID, (again) => again.put('kept', 'newer')));
    expect((await compareLatest(direct, { ...(landed ? AFTER : BEFORE), kept: 'newer' })).wrongKeys).toEqual([]);
    await direct.drop(ID);
    return broken;
  } finally {
    await proxy.close();
  }
}

async function compareLatest(provider: StateStoreProvider, expected: Record<string, string>) {
  await using store = await provider.getReadStore<string, string>(ID);
  const missing = new Set(Object.keys(expected));
  const wrongKeys: string[] = [];
  for await (const [key, value] of store.iterator())
    if (!missing.delete(key) || value !== expected[key]) wrongKeys.push(key);
  if ((await store.metrics()).numKeys !== Object.keys(expected).length) wrongKeys.push('(numKeys)');
  return { version: store.version, metadata: store.metadata, wrongKeys: [...wrongKeys, ...missing].slice(0, 5) };
}
