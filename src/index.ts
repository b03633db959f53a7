// The package `statekeep`. An install from git gets only the root package, so the others are bundled in it.
export * from '@statekeep/core';
export * from '@statekeep/engine';
export * from '@statekeep/memory';
export * from '@statekeep/rocksdb';
