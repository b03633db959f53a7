export { startKafkaQuery } from './start';
export type { KafkaClient, KafkaQueryOptions, KafkaSettings } from './api/options';
export type { KafkaProgress, KafkaQuery, KafkaQueryEvents } from './api/query';
export { KafkaQueryError } from './api/errors';
export { kafkaSink, type KafkaSink, type KafkaSinkOptions } from './api/kafka-sink';
export type { OutputRecord } from './api/output-record';
export type { KafkaRecord } from './api/input-record';
