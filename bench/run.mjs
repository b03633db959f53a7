// Usage: npm run bench -- [--rounds N] [--quick] [--chart FILE] [name...]
// Runs each subject in turn, in a process of its own, and prints medians. With names, it runs only those comparisons and studies.
import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { chartOf } from './chart.mjs';
import { studies } from './growth/studies.mjs';
import { medians, withFolder } from './measure.mjs';
import { sparkComparisons } from './spark/comparisons.mjs';
import { figure, judged, printTable } from './table.mjs';
import { throughputComparisons } from './throughput/comparisons.mjs';

const { values: flags, positionals: names } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '3' }, quick: { type: 'boolean' }, chart: { type: 'string' } },
});
const scale = flags.quick
  ? { keys: 100_000, batches: 30, churnSeconds: 20 }
  : { keys: 1_000_000, batches: 300, churnSeconds: 600 };
const isWanted = (name) => names.length === 0 || names.includes(name);

/** Subjects take turns within a round, so that a slow spell of the machine falls on all of them. */
async function compare(comparisons) {
  const reports = new Map(comparisons.flatMap(({ ours, peer }) => [ours, peer]).map((subject) => [subject, []]));
  for (let round = 1; round <= Number(flags.rounds); round++) {
    for (const [subject, own] of reports) {
      own.push(await subject());
      const { name, ours } = comparisons.find(({ ours, peer }) => [ours, peer].includes(subject));
      console.error(
        `Round ${round}, ${name}, ${subject === ours ? 'ours' : 'peer'}: ${figure(own.at(-1).rate)} a second`,
      );
    }
  }
  return comparisons.map((comparison) => {
    const [ours, peer] = [medians(reports.get(comparison.ours)), medians(reports.get(comparison.peer))];
    const rounds = reports.get(comparison.ours).map(({ rate }, i) => rate / reports.get(comparison.peer)[i].rate);
    return { ...comparison, ours, peer, ratio: ours.rate / peer.rate, rounds };
  });
}

await withFolder(async (scratch) => {
  const all = [...throughputComparisons(scale), ...sparkComparisons(scale, scratch)];
  const known = [...all.map(({ name }) => name), ...Object.keys(studies)];
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`There is no benchmark ${unknown}. The names are ${known.join(', ')}.`);
  console.log(`Node ${process.versions.node}, ${os.availableParallelism()} cores of ${os.cpus()[0].model}\n`);

  const wanted = all.filter(({ name }) => isWanted(name));
  for (const { name, skip } of wanted) if (skip) console.log(`Skipped ${name}: ${skip}.\n`);
  const results = await compare(wanted.filter(({ skip }) => !skip));
  if (results.length === 0) return;
  printTable(
    [
      'What',
      'Beside',
      'Ours a second',
      'Theirs',
      'Ratio',
      'By round',
      'Target',
      'Peak MiB, ours',
      'Theirs',
      'Our longest stall, ms',
    ],
    results.map(({ what, beside, ours, peer, ratio, rounds, target, memoryTarget }) => [
      ...[what, beside, figure(ours.rate), figure(peer.rate)],
      ...[
        `${ratio.toFixed(2)}×`,
        rounds.map((one) => one.toFixed(2)).join(', '),
        judged(`${target}×`, ratio >= target),
        figure(ours.peakMiB),
        figure(peer.peakMiB) +
          (memoryTarget ? ` (${judged(`${memoryTarget}× ours`, peer.peakMiB >= memoryTarget * ours.peakMiB)})` : ''),
        ours.stallMs === undefined ? '' : figure(ours.stallMs),
      ],
    ]),
  );
  if (flags.chart !== undefined) fs.writeFileSync(flags.chart, chartOf(results));
});

for (const [name, study] of Object.entries(studies)) if (isWanted(name)) await study(scale);
