import type { Change } from '@statekeep/core';
import { assertChanges, assertRejects, tolerating } from '../harness/assertions';
import type { Topic } from '../harness/check';
import {
  begin,
  collect,
  commit,
  commitEach,
  ID,
  numbered,
  startCollecting,
  write,
  type PlainState,
} from '../harness/steps';

function changesOf(version: number, writes: PlainState): Change<string, unknown>[] {
  return Object.entries(writes).map(([key, value]) => ({ version, key, value }));
}

/** The changes that a history makes, from version 1 on. */
const feedOf = (history: readonly PlainState[]) => history.flatMap((writes, i) => changesOf(i + 1, writes));

const HISTORY = [{ a: 1, b: 1 }, { a: 2, c: 2 }, {}, { a: undefined, b: 4 }, { a: 5 }];

export const changes: Topic = {
  name: 'changes',
  checks: [
    {
      name: 'it gives the puts and removals of each version from one to another, both included',
      async run(trial) {
        await commitEach(trial.provider, HISTORY);
        const provider = await trial.reopen();
        for (const [from, to] of [[1], [4], [1, 1], [2, 4], [3, 3], [5, 5]] as [number, number?][]) {
          const expected = feedOf(HISTORY).filter(({ version }) => version >= from && version <= (to ?? Infinity));
          assertChanges(await collect(provider.changes(ID, from, to)), expected);
        }
      },
    },
    {
      name: 'it gives net changes, and leaves out removals of absent keys and what is not committed',
      async run({ provider }) {
        await commit(provider, { twice: 1, gone: 1, back: 1 });
        await (await begin(provider, { aborted: 1 })).abort();
        const store = await begin(provider, { twice: 2, gone: 2, back: undefined, brief: 2, absent: undefined });
        await write(store, { twice: 3, gone: undefined, back: 3, brief: undefined });
        await store.commit();
        await begin(provider, { pending: 1 });
        assertChanges(await collect(provider.changes(ID, 2)), changesOf(2, { twice: 3, gone: undefined, back: 3 }));
      },
    },
    {
      name: 'after a rewind it gives the new versions, each against the one before',
      async run({ provider }) {
        await commitEach(provider, HISTORY);
        await commit(provider, { b: undefined, c: undefined, d: 'again' }, { base: 1 });
        assertChanges(
          await collect(provider.changes(ID, 1)),
          feedOf([
            { a: 1, b: 1 },
            { b: undefined, d: 'again' },
          ]),
        );
      },
    },
    {
      name: 'a version that does not exist, or a commit id that does not match, is VERSION_NOT_FOUND',
      async run({ provider }) {
        const commitId = await commit(provider, { a: 1 });
        await commit(provider, { a: 2 });
        await assertRejects(collect(provider.changes(ID, 1, 3)), 'VERSION_NOT_FOUND');
        await assertRejects(collect(provider.changes(ID, 2, 2, { commitId })), 'VERSION_NOT_FOUND');
      },
    },
    {
      name: 'a feed under way is not disturbed by later commits, and never mixes in a rewind',
      async run(trial) {
        const history = [numbered(0, 700, 1), numbered(300, 1000, 2), numbered(0, 500, undefined)];
        await commitEach(trial.provider, history);
        const observer = await trial.observer();
        const start = () => startCollecting(observer.changes(ID, 1, 3));
        const [first, second] = [await start(), await start()];
        await commit(trial.provider, numbered(0, 1000, 4));
        assertChanges(await first(), feedOf(history));
        await commit(trial.provider, numbered(0, 1000, 'again'), { base: 1 });
        const interrupted = await tolerating(second(), 'VERSION_NOT_FOUND');
        if (interrupted !== undefined) assertChanges(interrupted, feedOf(history));
      },
    },
  ],
};
