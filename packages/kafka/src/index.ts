export { startKafkaQuery } from './start';
export type { KafkaClient, KafkaQueryOptions, KafkaSettings } from './options';
export type { KafkaProgress, KafkaQuery, KafkaQueryEvents } from './query';
export { KafkaQueryError } from './errors';
export { kafkaSink, type KafkaSink, type KafkaSinkOptions } from './kafka-sink';
export type { OutputRecord } from './output-record';
export type { KafkaRecord } from './records';
