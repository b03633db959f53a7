// For Statekeep's own packages. Nothing here is kept from one release to the next.
export { writeBytes } from './encoding/bytes';
export { encodeKey } from './encoding/keys';
export { sortByKey } from './encoding/sort-by-key';
