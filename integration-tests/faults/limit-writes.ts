import type { Backend, StateStoreProvider } from '@statekeep/core';

/** Makes a provider stage any commit of more than `maxWriteRows` rows, so that a test of staging can stay small. */
export function limitWrites(provider: StateStoreProvider, maxWriteRows: number): void {
  Object.assign((provider as unknown as { backend: Backend }).backend.traits, { maxWriteRows });
}
