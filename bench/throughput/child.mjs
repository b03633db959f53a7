// Runs one subject on one workload, in a process of its own. A subject's module exports `open(options)`, which gives
// `load(keys)` to write zeros, `update(keys)` to add one to each counter and return their sum before, and `close()`.
import path from 'node:path';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { report, request } from '../measure.mjs';
import { keyOf, loadBatches, spooled } from './workload.mjs';

const { subject: name, workload, crash, ...options } = request();
const { open } = await import(`./subjects/${name}.mjs`);
const subject = await open(options);
for (const keys of loadBatches(workload.keys)) await subject.load(keys);

const batches = spooled(workload, path.join(options.folder, 'batches'));
const stalls = monitorEventLoopDelay({ resolution: 5 });
stalls.enable();
const [start, cpu] = [performance.now(), process.cpuUsage()];
let sum = 0;
let updates = 0;
for (const batch of batches) {
  const keys = [];
  for (const index of batch) keys.push(keyOf(index));
  sum += await subject.update(keys);
  updates += keys.length;
}
const seconds = (performance.now() - start) / 1000;
const { user, system } = process.cpuUsage(cpu);
stalls.disable();
if (!crash) await subject.close();
report({
  rate: updates / seconds,
  batchMs: (1000 * seconds) / workload.batches,
  cpuMicros: (user + system) / updates,
  stallMs: stalls.max / 1e6,
  sum,
});
// Standard output is a pipe, which is written synchronously.
if (crash) process.kill(process.pid, 'SIGKILL');
