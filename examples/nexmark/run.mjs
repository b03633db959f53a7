// Runs one query and prints the first rows of each batch: node examples/nexmark/run.mjs q5 [events]
import { consoleSink } from '@statekeep/engine';
import { eventsOf } from './events.mjs';
import * as queries from './queries.mjs';
import { nexmarkSource } from './source.mjs';

export default function job({ config, args: [name, count = 100_000] }) {
  if (!(name in queries)) throw new Error(`Name one of the queries: ${Object.keys(queries).join(', ')}.`);
  // At Nexmark's own rate these events would all fall in one window.
  const events = eventsOf(nexmarkSource({ count: Number(count), rate: 1000 }));
  return queries[name](events).start({ trigger: 'availableNow', sink: consoleSink({ maxRows: 5 }), ...config });
}

if (process.argv[1] === import.meta.filename) await (await job({ args: process.argv.slice(2) })).awaitTermination();
