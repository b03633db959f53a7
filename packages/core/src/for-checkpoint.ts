// What the checkpoint package and its working copies need of core beyond the backend interface.
// It is not public, and may change in any release.
export { COUNT_BYTES, packedSize, RowPacker, RowUnpacker } from './backend/packed-rows';
export { Pace, PAGE_ROWS, sizeOfRow, sizeOfRows, sizeOfValues } from './backend/paging';
export { indexRowsOf, noRows } from './commit/pieces';
export { loadModule } from './config/load-module';
export { asBuffer, successor } from './encoding/bytes';
export { keyOrder } from './encoding/key-order';
export { openFilesRemedy } from './errors';
export { ignore, Mutex } from './mutex';
export { isChunkKey } from './versions/history';
