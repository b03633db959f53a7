// Payments from a producer that retries, each passed on once. Run it with: node examples/deduplication.mjs
import { consoleSink, queueSource, stream } from '@statekeep/engine';

const payment = (id, time, cents) => ({ id, time: new Date(`2026-03-01T${time}Z`), cents });
const payments = [
  [payment('p1', '08:00', 1250), payment('p2', '08:01', 499), payment('p1', '08:00', 1250)],
  [payment('p2', '08:03', 499), payment('p3', '08:04', 8000)],
  [payment('p4', '09:00', 150)], // The watermark moves on, and the first three ids are forgotten.
];

export default function job({ config }) {
  return stream(queueSource(payments))
    .withWatermark((row) => row.time, '10 minutes')
    .dropDuplicates((row) => row.id)
    .start({ trigger: 'availableNow', sink: consoleSink(), ...config });
}

if (process.argv[1] === import.meta.filename) await (await job({})).awaitTermination();
