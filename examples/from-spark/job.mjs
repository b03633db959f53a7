import { count, fileSink, fileSource, mean, stream, sum } from '@statekeep/engine';

export default ({ config, args: [events, output] }) =>
  stream(fileSource(events))
    .groupByKey(({ name }) => name)
    .aggregate(
      { events: count(), total: sum(({ amount }) => amount), average: mean(({ amount }) => amount) },
      { outputMode: 'complete' },
    )
    .start({ providerClass: 'rocksdb', ...config, sink: fileSink(output), trigger: 'availableNow' });
