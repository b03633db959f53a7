import { Status } from '../src/failures';
import { clientError, FakeClient } from './fake/fake-client';
import { census, change, commit, contentOf, ID, numbered, outcomeOf, stall, writes } from './stores';

const NAMESPACE_NOT_FOUND = 20;
const BEFORE = { kept: 1, changed: 1, removed: 1 };
const CHANGES = { changed: 2, removed: undefined, added: 2 };
const AFTER = { kept: 1, changed: 2, added: 2 };

/** Each does what it likes with a call whose caller is then told of a timeout. */
const FAULTS = {
  'lost request': () => undefined,
  'lost reply': (_call, serve) => serve(),
  'batch that is half applied': ({ records }, serve) => serve(records?.slice(records.length >> 1)),
  'request that arrives late': (_call, serve, late) => late.push(serve),
};

/** The version that the commit opens, and what it then makes. */
const COMMITS = {
  'a commit': { version: 2, after: AFTER },
  'a rewind': { version: 1, after: { old: 1, changed: 2, added: 2 } },
  'a commit from nothing': { version: 0, after: { changed: 2, added: 2 } },
};

async function openWriter(client, version) {
  const writer = await client.provider({ cacheBytes: 0 });
  await commit(writer, { old: 1 });
  await commit(writer, { ...BEFORE, old: undefined });
  const store = await writer.getStore(ID, version, { rewind: true });
  await change(store, CHANGES);
  return { writer, store };
}

describe.each(Object.entries(COMMITS))('on a fake client, %s', (_, { version, after }) => {
  /** Returns the commit's outcome, or nothing if it makes no call at `position`. */
  async function breakCommit(fault, position, outage) {
    const client = new FakeClient();
    const { writer, store } = await openWriter(client, version);
    const late = [];
    let calls = 0;
    client.intercept = (call, serve) => {
      if (calls++ === position) {
        fault(call, serve, late);
        throw clientError(Status.TIMEOUT, true);
      }
      // An error that is not retried stands for an outage that outlasts the timeout.
      if (outage && calls > position) throw clientError(NAMESPACE_NOT_FOUND);
      return serve();
    };
    const outcome = await outcomeOf(store.commit());
    client.intercept = (_call, serve) => serve();

    await using reader = await client.another().provider();
    const landed = (await reader.describe(ID)).commitId === store.nextCommitId;
    if (outcome !== 'COMMIT_UNKNOWN') expect([position, outcome]).toEqual([position, landed ? 'done' : 'UNAVAILABLE']);
    const expected = landed ? after : BEFORE;
    expect(await contentOf(reader)).toEqual(expected);

    await commit(writer, { next: 3 });
    for (const serve of late) serve();
    expect(await contentOf(reader)).toEqual({ ...expected, next: 3 });

    await writer.doMaintenance();
    expect(census(client).entry).toBe(Object.keys(expected).length + 1);
    await writer.close();
    return calls > position ? outcome : undefined;
  }

  async function outcomesOf(fault, outage) {
    const outcomes = [];
    for (let outcome; (outcome = await breakCommit(fault, outcomes.length, outage));) outcomes.push(outcome);
    return new Set(outcomes);
  }

  test.each(Object.entries(FAULTS))('succeeds after a %s at any call', async (_, fault) => {
    expect(await outcomesOf(fault, false)).toEqual(new Set(['done']));
  });

  test.each(Object.entries(FAULTS))(
    'is whole or absent, and says which, after a %s and an outage',
    async (_, fault) => {
      expect([...(await outcomesOf(fault, true))]).toEqual(expect.arrayContaining(['UNAVAILABLE', 'COMMIT_UNKNOWN']));
    },
  );

  test('changes nothing if its writer stalls at any write until another owner has gone on', async () => {
    const outcomes = [];
    for (let position = 0; ; position++) {
      const client = new FakeClient();
      const { writer, store } = await openWriter(client, version);
      let seen = 0;
      const stalled = stall(client, ({ name }) => name === 'batchWrite' && seen++ === position);
      const outcome = outcomeOf(store.commit());
      const resume = await Promise.race([stalled, outcome]);
      if (resume === 'done') break;

      await using successor = await client.another().provider({ minBatchesToRetain: 1 });
      const landed = (await successor.describe(ID)).commitId === store.nextCommitId;
      for (const changes of [numbered(3, 1), numbered(3, undefined), { changed: 3 }]) await commit(successor, changes);
      // This also deletes the tombstones that stood in the stalled writer's way.
      await successor.doMaintenance();
      expect(census(client).tombstone).toBe(0);

      resume();
      outcomes.push(await outcome);
      expect(outcomes.at(-1)).toBe(landed ? 'done' : 'FENCED');
      const expected = { ...(landed ? after : BEFORE), changed: 3 };
      expect(await contentOf(successor)).toEqual(expected);
      await successor.doMaintenance();
      expect(census(client)).toEqual({ head: 1, history: 1, entry: Object.keys(expected).length, tombstone: 0 });
      await writer.close();
    }
    expect(outcomes.filter((outcome) => outcome === 'FENCED').length).toBeGreaterThanOrEqual(3);
  });
});

test('on a fake client, a commit whose reply is lost while another owner takes over is not called absent', async () => {
  const client = new FakeClient();
  const { writer, store } = await openWriter(client, 2);
  await using successor = await client.another().provider();
  client.intercept = async (call, serve) => {
    if (!writes(call, 'value', (head) => head?.includes('"version":3'))) return serve();
    client.intercept = (_call, serveAgain) => serveAgain();
    serve();
    await commit(successor, { later: 4 });
    throw clientError(Status.TIMEOUT, true);
  };
  expect(await store.commit()).toBe(3);
  expect(await contentOf(successor)).toEqual({ ...AFTER, later: 4 });
  await writer.close();
});
