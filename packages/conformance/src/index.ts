export { describeStateStoreProvider } from './describe';
export type { ConformanceOptions } from './options';
