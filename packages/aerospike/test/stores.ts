export const ID = {};

/** Commits the changes. A value of `undefined` removes its key. */
export function commit(provider, changes, id = ID) {
  return provider.transact(id, (store) => change(store, changes));
}

export async function change(store, changes) {
  for (const [key, value] of Object.entries(changes))
    await (value === undefined ? store.remove(key) : store.put(key, value));
}

export async function contentOf(provider, version = undefined, id = ID) {
  await using store = await provider.getReadStore(id, version);
  const content = {};
  for await (const [key, value] of store.iterator()) content[key] = value;
  return content;
}

export function numbered(count, value, prefix = 'k') {
  return Object.fromEntries(Array.from({ length: count }, (_, i) => [prefix + i, value]));
}

export function kindOf(bins) {
  if (bins.table === undefined) return 'head';
  return bins.table.endsWith('h') ? 'history' : bins.value ? 'entry' : 'tombstone';
}

/** How many records of each kind the fake server holds. */
export function census({ set }) {
  const counts = { head: 0, history: 0, entry: 0, tombstone: 0 };
  for (const { bins } of set.records.values()) counts[kindOf(bins)]++;
  return counts;
}

/** Whether a call writes to the bin. */
export function writes(call, bin, value = () => true) {
  return (
    call.name === 'batchWrite' && call.records.some(({ ops }) => ops?.some((op) => op.bin === bin && value(op.value)))
  );
}

export function writesEntries(call) {
  return writes(call, 'table', (tag) => tag.endsWith('e'));
}

/** Holds the client's next call that is `chosen` before it is served. Resolves with the function that lets it go. */
export function stall(client, chosen) {
  return new Promise((stalled) => {
    client.intercept = async (call, serve) => {
      if (chosen(call)) {
        client.intercept = (_call, serveAtOnce) => serveAtOnce();
        await new Promise(stalled);
      }
      return serve();
    };
  });
}

export function outcomeOf(promise) {
  return promise.then(
    () => 'done',
    (error) => error.code ?? error,
  );
}
