import type { Change, Key } from '@statekeep/core';
import { ExpectedContents } from './contents';

export interface ModelVersion {
  readonly number: number;
  readonly contents: ExpectedContents;
  readonly commitId?: string;
  readonly metadata?: unknown;
  /** Absent for a restored version, whose changes the contract leaves open. */
  readonly changes?: readonly Change<Key, unknown>[];
}

const EMPTY: ModelVersion = {
  number: 0,
  contents: new ExpectedContents({ stateExpirySecs: -1, strictExpire: false, expireAfter: 'access' }),
};

/** The versions that a store should have. It never prunes, since a version past retention may still be served. */
export class Lineage {
  latest = EMPTY;
  private readonly versions = new Map<number, ModelVersion>();
  private highest = 0;

  constructor(private readonly retained: number) {}

  /** The number of the version so far before the latest, and that version if it was ever made. */
  back(distance: number): [number: number, version: ModelVersion | undefined] {
    const number = Math.max(this.latest.number - distance, 0);
    return [number, this.find(number)];
  }

  /** Whether a provider must still serve the version. */
  guarantees(version: ModelVersion | undefined): boolean {
    if (version === undefined || version !== this.find(version.number)) return false;
    return version === EMPTY || version === this.latest || version.number > this.highest - this.retained;
  }

  add(version: ModelVersion): void {
    for (const number of this.versions.keys()) if (number > version.number) this.versions.delete(number);
    this.versions.set(version.number, version);
    this.latest = version;
    this.highest = Math.max(this.highest, version.number);
  }

  drop(): void {
    this.versions.clear();
    this.latest = EMPTY;
    this.highest = 0;
  }

  private find(number: number): ModelVersion | undefined {
    return number === 0 ? EMPTY : this.versions.get(number);
  }
}
