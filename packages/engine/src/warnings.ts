import { warn } from '@statekeep/core';

/** Gives each kind of warning once, since its cause tends to come back with every batch. */
export class Warnings {
  private readonly given = new Set<string>();

  has(kind: string): boolean {
    return this.given.has(kind);
  }

  once(kind: string, message: () => string): void {
    if (this.given.has(kind)) return;
    this.given.add(kind);
    warn(message());
  }
}
