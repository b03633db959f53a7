import { createHash } from 'node:crypto';
import path from 'node:path';
import { readCoreSettings, StateStoreError, type Config } from '@statekeep/core';
import { hasCode, recordableConfig } from '@statekeep/core/for-packages';
import { fileSource, foreachBatchSink, stream, type Query, type State } from '@statekeep/engine';
import { pick, withoutEngineKeys } from '../formats/statekeep/backends';
import { formatCount } from '../text/printable';
import { tableLines } from '../text/table';
import { read } from '../tools/read';
import type { Terminal } from './terminal';

const FLIGHTS = path.join(__dirname, '../../data/flights-20k.json');
const FLIGHTS_IN_FILE = 20_000;
const FLIGHTS_PER_BATCH = 1000;
const ROUTES_SHOWN = 10;

interface Flight {
  origin: string;
  destination: string;
  /** In minutes. */
  delay: number;
}

interface Delays {
  flights: number;
  totalDelay: number;
  maxDelay: number;
}

function addFlight(_route: string, { delay }: Flight, state: State<Delays>): undefined {
  const { flights, totalDelay, maxDelay } = state.getOption() ?? { flights: 0, totalDelay: 0, maxDelay: delay };
  state.update({ flights: flights + 1, totalDelay: totalDelay + delay, maxDelay: Math.max(maxDelay, delay) });
}

function startQuery(config: Config): Promise<Query> {
  return stream(fileSource<Flight>(FLIGHTS, { maxRowsPerBatch: FLIGHTS_PER_BATCH }))
    .groupByKey(({ origin, destination }) => `${origin}-${destination}`)
    .mapWithState(addFlight, { name: 'delays by route' })
    .start({ ...config, sink: foreachBatchSink(() => undefined), trigger: 'availableNow', stopOnSignals: false });
}

/** Runs the query to its end, from wherever it was, and then prints the table from its checkpoint. */
export async function runDemo(given: Config, terminal: Terminal, signal: AbortSignal): Promise<void> {
  const settings = { queryName: 'demo', providerClass: 'rocksdb', ...given };
  const checkpointLocation = readCoreSettings(settings).checkpointLocation ?? (await defaultLocation(settings));
  const config = { ...settings, checkpointLocation };

  await using query = await startQuery(config).catch((cause: unknown) => {
    if (!hasCode(cause, 'VERSION_NOT_FOUND')) throw cause;
    const message = `The backend has lost the demo's state. Delete ${checkpointLocation} to start over.`;
    throw new StateStoreError('VERSION_NOT_FOUND', message, { cause });
  });
  terminal.note(
    `The checkpoint is ${checkpointLocation}, on ${settings.providerClass}. A new run goes on from it; delete it to start over.`,
  );
  query.on('progress', ({ batchId, numKeys }) => {
    const stage = `Batch ${batchId}: ${formatCount(numKeys)} routes`;
    const done = Math.min((batchId + 1) * FLIGHTS_PER_BATCH, FLIGHTS_IN_FILE);
    if (terminal.isInteractive) terminal.progress({ stage, done, total: FLIGHTS_IN_FILE });
    else terminal.note(`${stage} in ${formatCount(done)} of ${formatCount(FLIGHTS_IN_FILE)} flights`);
  });
  signal.throwIfAborted();
  signal.addEventListener('abort', () => void query.stop());
  await query.awaitTermination();

  const routes: (Delays & { route: string })[] = [];
  for await (const { key, value } of read(checkpointLocation, { config, signal }))
    routes.push({ route: key as string, ...(value as Delays) });
  await terminal.printLines(report(routes));
}

/** Each backend and each server gets a checkpoint of its own, since a checkpoint knows where its state is. */
async function defaultLocation(config: Config): Promise<string> {
  const recorded = await recordableConfig(withoutEngineKeys(config));
  const backend = String(recorded['providerClass']);
  const address = Object.entries(pick(recorded, (key) => key.includes('.'))).sort();
  const isPlain = address.length === 0 && /^\w+$/.test(backend);
  const digest = createHash('sha256')
    .update(JSON.stringify([backend, address]))
    .digest('hex');
  const name = isPlain ? backend : `${path.basename(backend).replace(/\W+/g, '-')}-${digest.slice(0, 8)}`;
  return path.join('.statekeep', `demo-${name}`);
}

function report(routes: readonly (Delays & { route: string })[]): string[] {
  const busiest = routes
    .toSorted((a, b) => b.flights - a.flights || (a.route < b.route ? -1 : 1))
    .slice(0, ROUTES_SHOWN);
  const rows = busiest.map(({ route, flights, totalDelay, maxDelay }) => [
    ...[route, String(flights), String(totalDelay)],
    ...[(totalDelay / flights).toFixed(1), String(maxDelay)],
  ]);
  const flights = routes.reduce((sum, route) => sum + route.flights, 0);
  return [
    `The busiest of ${formatCount(routes.length)} routes in ${formatCount(flights)} flights, with delays in minutes:`,
    '',
    ...tableLines(['route', 'flights', 'total delay', 'mean delay', 'max delay'], rows),
  ];
}
