// The contract, for programs that keep state.
export type * from './contract';
export { StateStoreError, type ErrorCode } from './errors';
export { createProvider } from './config/create-provider';
export { stateTimeout, type StateTimeoutOptions } from './config/state-timeout';
export { bytesCodec, jsonCodec, msgpackCodec, orderedKeyCodec } from './encoding/codecs';
export { listState, mapState, valueState } from './variables/declarations';
export type * from './variables/variable';

// Config, for backends.
export { readCoreSettings, type Settings } from './config/core-settings';
export type { ProviderClass } from './config/provider-class';
export { readSettings } from './config/read-settings';
export { setting, type Setting, type SettingTypes, type SettingValues } from './config/setting';

// For backends.
export { EXPIRY_VALUE, TABLES } from './backend/backend';
export type {
  Backend,
  BackendTraits,
  Needed,
  Page,
  Reading,
  Row,
  Scan,
  Table,
  TableId,
  Values,
  Write,
} from './backend/backend';
export { HeapTables } from './backend/heap-tables';
export { inPages, MAX_PAGE_BYTES, PAGE_BYTES } from './backend/paging';
export { serverStateName } from './backend/names';
export { prefixEnd, toBuffer, toBytes, writeBytes, type Bytes } from './encoding/bytes';
export { messageOf, NotWrittenError, warn } from './errors';
export { BackendProvider } from './provider/backend-provider';
export { withTimeout } from './timeout';
