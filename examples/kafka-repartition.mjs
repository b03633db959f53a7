// Views of each page, from a topic that is keyed by user. Start as many copies as you like, and stop any at any time:
//   node examples/kafka-repartition.mjs localhost:9092 views checkpoint
// It needs the topics views, views-by-page and views-counts. A view is JSON such as {"user":"u1","page":"/home"}.
import { count } from '@statekeep/engine';
import { kafkaSink, startKafkaQuery } from '@statekeep/kafka';
import { Kafka, logLevel } from 'kafkajs';

const [brokers, topic, checkpointLocation] = process.argv.slice(2);
const client = new Kafka({ brokers: brokers.split(','), logLevel: logLevel.WARN });

// It has no state. It only brings all the views of a page into one partition.
const repartitioning = await startKafkaQuery({
  kafka: { client, groupId: `${topic}-repartitioning`, topic },
  query: (views) => views,
  sink: kafkaSink(`${topic}-by-page`, { key: (view) => view.page }),
});

const counting = await startKafkaQuery({
  kafka: { client, groupId: `${topic}-counting`, topic: `${topic}-by-page` },
  query: (views) => views.groupByKey((view) => view.page).aggregate({ views: count() }),
  sink: kafkaSink(`${topic}-counts`, { key: (row) => row.key }),
  // Every copy must reach it. On several machines, that takes s3://bucket/path or a server such as Redis.
  checkpointLocation,
});
counting.on('progress', ({ partition, inputRows }) =>
  console.log(`Partition ${partition} counted ${inputRows} views.`),
);

await Promise.all([repartitioning.awaitTermination(), counting.awaitTermination()]);
