const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** One pair of listeners serves all the queries in the process. */
const stops = new Set<() => void>();

function stopAll(): void {
  const all = [...stops];
  stops.clear();
  unlisten();
  for (const stop of all) stop();
}

function unlisten(): void {
  for (const signal of SIGNALS) process.off(signal, stopAll);
}

/** Calls `stop` at the first SIGINT or SIGTERM, so that a second one ends the process as usual. Returns a way to undo it. */
export function onStopSignal(stop: () => void): () => void {
  if (stops.size === 0) for (const signal of SIGNALS) process.on(signal, stopAll);
  stops.add(stop);
  return () => {
    stops.delete(stop);
    if (stops.size === 0) unlisten();
  };
}
