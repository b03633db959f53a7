import fc from 'fast-check';
import { markHidden, type RawMessage } from '../src/clients/kafkajs/fetch-answer';

const step = fc.record({
  producerId: fc.constantFrom('1', '2', '3'),
  action: fc.constantFrom('send', 'send', 'plain', 'commit', 'abort'),
});

/** A partition's log, and the list of aborted transactions as a broker keeps it: in the order of their ends. */
function logOf(steps: { producerId: string; action: string }[]) {
  const log: RawMessage[] = [];
  const aborted: { producerId: string; firstOffset: string; end: number }[] = [];
  const visible = new Set<string>();
  const open = new Map<string, string[]>();
  for (const { producerId, action } of [
    ...steps,
    ...['1', '2', '3'].map((producerId) => ({ producerId, action: 'abort' })),
  ]) {
    const [offset, sent] = [`${log.length}`, open.get(producerId) ?? []];
    const isControlRecord = action === 'commit' || action === 'abort';
    if (isControlRecord && sent.length === 0) continue;
    // Every record's key looks like the marker of an abort.
    const key = Buffer.from([0, 0, 0, action === 'commit' ? 1 : 0]);
    log.push({
      offset,
      timestamp: '0',
      key,
      value: null,
      isControlRecord,
      batchContext: { producerId, inTransaction: action !== 'plain' },
    });
    if (action === 'plain') visible.add(offset);
    else open.set(producerId, action === 'send' ? [...sent, offset] : []);
    if (action === 'commit') for (const one of sent) visible.add(one);
    if (action === 'abort') aborted.push({ producerId, firstOffset: sent[0], end: Number(offset) });
  }
  return { log, aborted, visible };
}

test('a fetch from any offset shows the committed records and no others, however transactions overlap', () => {
  const property = fc.property(fc.array(step, { minLength: 10, maxLength: 40 }), fc.nat(15), (steps, from) => {
    const { log, aborted, visible } = logOf(steps);
    const messages = log.slice(from);
    markHidden({ messages, abortedTransactions: aborted.filter(({ end }) => end >= from) });
    expect(messages.map(({ isHidden }) => !isHidden)).toEqual(messages.map(({ offset }) => visible.has(offset)));
  });
  fc.assert(property, { seed: 7, numRuns: 500 });
});
