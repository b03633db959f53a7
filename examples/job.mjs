// Counts the flights from each airport, in a file or a folder of files:
//
//   statekeep run examples/job.mjs --conf checkpointLocation=.statekeep/job -- packages/tools/data/flights-20k.json
import { consoleSink, count, fileSource, mean, stream } from '@statekeep/engine';

export default function job({ config, args: [flights] }) {
  return stream(fileSource(flights))
    .groupByKey((flight) => flight.origin)
    .aggregate({ flights: count(), meanDelay: mean((flight) => flight.delay) })
    .start({ sink: consoleSink({ maxRows: 5 }), trigger: 'availableNow', ...config });
}
