import { LRUCache } from 'lru-cache';
import type { Bytes } from '../encoding/bytes';
import { imul } from '../encoding/hash';
import type { BackendClient } from './backend-client';
import { newGeneration, type Seal } from './head';

const audits = new WeakMap<BackendClient, LRUCache<string, Promise<boolean>>>();

/** An audit scans a whole version, so the views of a store share its verdict. */
export function auditOnce(client: BackendClient, subject: string, audit: () => Promise<boolean>): Promise<boolean> {
  const recent = audits.get(client) ?? new LRUCache({ max: 16 });
  audits.set(client, recent);
  const verdict =
    recent.get(subject) ??
    audit().catch((error: unknown) => {
      recent.delete(subject);
      throw error;
    });
  recent.set(subject, verdict);
  return verdict;
}

export function lostWrites(version: number): string {
  return `Version ${version} does not match its checksum, so the backend has lost writes. Go back to a savepoint, or make one from an earlier version.`;
}

/** The seal that a version made from nothing starts with. */
export async function emptySeal(client: BackendClient): Promise<Seal> {
  if (client.backend.traits.lossy !== true) return {};
  const { epoch } = await client.get(newGeneration(), 'entries', []);
  return { checksum: 0, epoch };
}

/** Adds an entry to a checksum, or with a `sign` of -1 takes it out. The order of the entries does not matter. */
export function addEntry(checksum: number, key: Bytes, record: Bytes, sign = 1): number {
  let hash = fnv1a(fnv1a(0x811c9dc5 ^ key.length, key), record);
  // Without mixing, opposite changes to the last bytes of two records would cancel out.
  hash = imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (checksum + sign * (hash ^ (hash >>> 16))) >>> 0;
}

function fnv1a(start: number, bytes: Bytes): number {
  let hash = start;
  for (let i = 0; i < bytes.length; i++) hash = imul(hash ^ bytes.charCodeAt(i), 0x01000193);
  return hash;
}
