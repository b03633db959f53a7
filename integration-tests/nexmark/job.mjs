// Runs all the queries side by side, each with a checkpoint and an output folder of its own, and prints their progress.
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { fileSink } from '@statekeep/engine';
import { eventsOf } from '../../examples/nexmark/events.mjs';
import * as queries from '../../examples/nexmark/queries.mjs';
import { nexmarkSource } from '../../examples/nexmark/source.mjs';

const { input, isCoarse, eventsFile, checkpoints, output, config, killAtBatch } = JSON.parse(process.argv[2]);
const names = Object.keys(queries);

/** Whole seconds and prices of one digit make ties, and put events on the very edges of windows and auctions. */
function coarsen(event) {
  const coarse = { ...event };
  for (const time of ['dateTime', 'expires']) if (time in event) coarse[time] -= event[time] % 1000;
  if ('price' in event) coarse.price = Number(event.price.toPrecision(1));
  // A hot auction would never tie for the most bids.
  if (event.auction % 100 === 0) coarse.auction += event.price % 100;
  return coarse;
}

function newSource() {
  const source = nexmarkSource(input);
  if (!isCoarse) return source;
  return {
    name: 'coarse',
    async open(start) {
      const reader = await source.open(start);
      return { next: () => reader.next().then((batch) => batch && { ...batch, rows: batch.rows.map(coarsen) }) };
    },
  };
}

async function writeEvents() {
  const reader = await newSource().open({ offsets: [] });
  const events = [];
  for (let batch; (batch = await reader.next());) events.push(...batch.rows);
  writeFileSync(eventsFile, events.map((event, arrival) => `${JSON.stringify({ ...event, arrival })}\n`).join(''));
}

let stalled = 0;

/** Holds its query inside a batch that has output, before or after the write. The last one to do so kills the process. */
function stalling(sink, writesFirst) {
  return {
    async open(start) {
      const writer = await sink.open(start);
      return {
        async write(rows, batchId) {
          if (batchId < killAtBatch || rows.length === 0) return writer.write(rows, batchId);
          if (writesFirst) await writer.write(rows, batchId);
          if (++stalled === names.length) process.kill(process.pid, 'SIGKILL');
          await new Promise(() => undefined);
        },
      };
    },
  };
}

async function run(name, i) {
  const sink = fileSink(path.join(output, name));
  const query = await queries[name](eventsOf(newSource())).start({
    ...config,
    checkpointLocation: path.join(checkpoints, name),
    trigger: 'availableNow',
    sink: killAtBatch === undefined ? sink : stalling(sink, i % 3 !== 0),
  });
  const progress = [];
  await query.on('progress', (batch) => progress.push(batch)).awaitTermination();
  return [name, progress];
}

if (eventsFile !== undefined) await writeEvents();
console.log(JSON.stringify(Object.fromEntries(await Promise.all(names.map(run)))));
