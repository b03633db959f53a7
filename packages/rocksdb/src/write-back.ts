import type { Bytes, Row } from '@statekeep/core';
import { HeldRows } from './held-rows';

/** Rows by the prefix of their table. */
export type Tables = Map<Bytes, HeldRows>;

/** These bound what is held, and so what a restart after a crash has to replay. */
const MAX_ROWS = 20_000;
const MAX_BYTES = 4 * 1024 * 1024;
/** A commit makes up to four: one for each table, and its mark. */
const MAX_ADDITIONS = 64;
const WORTH_STORING_ROWS = 8000;

/**
 * Holds writes back and stores them in the background, so that they overlap with the next batch's reads and work.
 * The checkpoint already has all of them, so nothing is at stake.
 */
export class WriteBack {
  private held: Tables = new Map();
  private size = { rows: 0, bytes: 0, additions: 0 };
  private storing: Tables = new Map();
  /** Stays rejected after a failure, since the database then lacks rows. */
  private stored: Promise<void> = Promise.resolve();

  constructor(private readonly store: (tables: Tables) => Promise<void>) {}

  /** What is added with no `await` in between is stored in one atomic write. */
  add(prefix: Bytes, rows: readonly Row[]): void {
    if (rows.length === 0) return;
    const { size } = this;
    const table = this.held.get(prefix) ?? new HeldRows();
    this.held.set(prefix, table);
    size.additions++;
    size.rows += rows.length;
    size.bytes += table.add(rows);
  }

  /** The rows of a table that the database may lack, newest first. */
  layersOf(prefix: Bytes): HeldRows[] {
    return [this.held.get(prefix), this.storing.get(prefix)].filter((table) => table !== undefined);
  }

  /** For a time when the main thread would only wait. */
  useIdleTime(): void {
    if (this.size.rows >= WORTH_STORING_ROWS && this.storing.size === 0) this.startStoring();
  }

  /** It waits only if the write before has not finished. */
  async makeRoom(): Promise<void> {
    const { rows, bytes, additions } = this.size;
    if (rows >= MAX_ROWS || bytes >= MAX_BYTES || additions >= MAX_ADDITIONS) await this.startInTurn();
  }

  async flush(): Promise<void> {
    await this.startInTurn();
    await this.idle();
  }

  /** After this the database has all rows of the table. */
  async flushTable(prefix: Bytes): Promise<void> {
    if (this.layersOf(prefix).length > 0) await this.flush();
  }

  /** Waits for the write that is under way. */
  idle(): Promise<void> {
    return this.stored;
  }

  private async startInTurn(): Promise<void> {
    while (this.storing.size > 0) await this.stored;
    if (this.held.size > 0) this.startStoring();
  }

  private startStoring(): void {
    this.storing = this.held;
    this.held = new Map();
    this.size = { rows: 0, bytes: 0, additions: 0 };
    this.stored = this.store(this.storing).then(() => {
      this.storing = new Map();
    });
    this.stored.catch(() => undefined);
  }
}
