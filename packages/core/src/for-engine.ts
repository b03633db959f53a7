// What the engine needs of core beyond the contract.
// It is not public, and may change in any release.
export { keyOrder } from './encoding/key-order';
export { encodeKey } from './encoding/keys';
