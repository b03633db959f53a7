export { describeStateStoreProvider } from './describe';
export type { ConformanceOptions } from './harness/options';
