export { openStores } from './bare-stores';
export { bootstrapQuery } from './copy';
export { openQuery } from './query-checkpoint';
