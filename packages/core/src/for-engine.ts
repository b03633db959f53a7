// What the engine needs of core beyond the contract.
// It is not public, and may change in any release.
export { copyKey, copyValue, isPlain, sizeOfValue } from './encoding/copies';
export { keyOrder } from './encoding/key-order';
export { encodeKey } from './encoding/keys';
export { decodeNumber } from './encoding/sortable-number';
export { Mutex } from './mutex';
export { bytesReadFrom } from './store/peek';
export { Declaration } from './variables/declarations';
export { Items } from './variables/items';
export { Tree } from './variables/tree';

// For the engine's account of variables to the tools.
export { decodeKey } from './encoding/keys';
export { ListBuilder, MapBuilder, TreeBuilder, type BuildSite } from './variables/builders';
export { checkCollection, isLivePart } from './variables/check-collection';
export * from './variables/parts';
export { checkExpirySecs, checkTime } from './store/arguments';
