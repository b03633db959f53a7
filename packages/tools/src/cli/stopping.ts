const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** Lets `work` clean up after the first SIGINT or SIGTERM. A second one ends the process as usual. */
export async function untilStopped<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const unlisten = () => SIGNALS.forEach((name) => process.off(name, stop));
  function stop(name: string): void {
    unlisten();
    controller.abort(new Error(`Stopped by ${name}.`));
  }
  for (const name of SIGNALS) process.on(name, stop);
  try {
    return await work(controller.signal);
  } finally {
    unlisten();
  }
}
