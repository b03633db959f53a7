// The contract, for programs that keep state.
export type * from './contract';
export { StateStoreError, type ErrorCode } from './errors';
export { createProvider } from './config/create-provider';
export { stateTimeout, type StateTimeoutOptions } from './config/state-timeout';
export { bytesCodec, jsonCodec, msgpackCodec, orderedKeyCodec } from './encoding/codecs';

// Config, for backends, engines and tools.
export { readCoreSettings, type Settings } from './config/core-settings';
export { recordableConfig } from './config/create-provider';
export { flattenConfig } from './config/flatten';
export { builtInBackend, type BuiltInBackend, type ProviderClass } from './config/provider-class';
export { readSettings } from './config/read-settings';
export { setting, type Setting, type SettingTypes, type SettingValues } from './config/setting';

// For backends.
export { TABLES } from './backend/backend';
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
export { serverStateName } from './backend/names';
export { prefixEnd, toBuffer, toBytes, type Bytes } from './encoding/bytes';
export { messageOf, NotWrittenError, show } from './errors';
export { BackendProvider } from './provider/backend-provider';
export { withTimeout } from './timeout';

// For backends that keep their state in a checkpoint, and for other places to keep one.
export { HeapTables } from './backend/heap-tables';
export { openCheckpointBackend, type CheckpointBackendOptions } from './checkpoint/checkpoint-backend';
export type { CheckpointFiles } from './checkpoint/files';
export type { RowChanges } from './checkpoint/log-folder';
export { localFolderOf, openCheckpointFiles } from './checkpoint/open-files';
export type { CopyOutcome, WorkingCopy } from './checkpoint/working-copy';
