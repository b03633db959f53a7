import { Inbox } from '../src/partition/inbox';

const messagesAt = (offsets: number[], value = Buffer.alloc(1)) =>
  offsets.map((offset) => ({ offset: `${offset}`, timestamp: '0', value }));
const fetched = (...offsets: number[]) => ({ messages: messagesAt(offsets), end: Math.max(...offsets) + 1 });
const offsetsOf = (messages?: { offset: string }[]) => messages?.map(({ offset }) => Number(offset));

function newInbox(next: number, maxRows: number, openUntil?: number) {
  const turns: string[] = [];
  const flow = { pause: () => turns.push('pause'), resume: () => turns.push('resume') };
  return { inbox: new Inbox(next, maxRows, flow, openUntil), turns };
}

test('takes each offset once, although a rebalance makes the client fetch it again', () => {
  const { inbox } = newInbox(2, 10);
  for (const stretch of [fetched(0, 1, 2, 3), fetched(2), fetched(2, 3, 6)]) inbox.add(stretch);
  inbox.add({ messages: [], end: 9 });
  expect([offsetsOf(inbox.take()), inbox.next]).toEqual([[2, 3, 6], 9]);
});

test('pauses at two batches or 16 MiB, and resumes when there is room', () => {
  const { inbox, turns } = newInbox(0, 2);
  inbox.add(fetched(0, 1, 2));
  expect(turns).toEqual([]);
  inbox.add(fetched(3));
  expect([offsetsOf(inbox.take()), turns]).toEqual([
    [0, 1],
    ['pause', 'resume'],
  ]);

  const large = newInbox(0, 1000);
  large.inbox.add({ messages: messagesAt([0], Buffer.alloc(16 * 1024 * 1024)), end: 1 });
  expect([large.turns, large.inbox.hasFullBatch]).toEqual([['pause'], true]);
});

test('gathers the whole of an open batch, however small batches now are', () => {
  const { inbox, turns } = newInbox(0, 1, 5);
  inbox.add(fetched(0, 1, 2));
  expect([inbox.takeUntil(5), turns]).toEqual([undefined, []]);
  inbox.add(fetched(4, 5));
  expect([offsetsOf(inbox.takeUntil(5)), offsetsOf(inbox.take())]).toEqual([[0, 1, 2, 4], [5]]);
});

test('takes nothing from beyond deleted records, but does from beyond a gap that is still in the log', () => {
  const { inbox } = newInbox(0, 10);
  inbox.add({ ...fetched(3), logStart: 0 });
  inbox.add({ ...fetched(4), logStart: 5 });
  expect(inbox.hasGap).toBe(false);
  inbox.add({ ...fetched(7), logStart: 7 });
  inbox.add(fetched(8));
  expect([inbox.hasGap, offsetsOf(inbox.take())]).toEqual([true, [3, 4]]);
});
