import { messageOf, readCoreSettings, type Config } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';
import type { Time } from '@statekeep/engine';
import { epochMillisOf } from '@statekeep/engine/for-tools';
import type { CheckpointLayout, Edits } from '../formats/format';
import { copyCheckpoint, type Copy } from './steps/copy';
import { openCheckpoint } from './steps/open-checkpoint';
import { checkOptions, warnerOf, type BatchOptions } from './steps/options';

export interface SavepointOptions extends BatchOptions {
  /** Keeps only the query's place in its source. */
  excludeState?: boolean | undefined;
  /** Forgets the place in the source, so that a query reads any source from its beginning. The state stays. */
  resetSource?: boolean | undefined;
  /** Sets the watermark to a time or, with `true`, forgets it. The state stays. */
  resetWatermark?: boolean | Time | undefined;
  /** Takes the batch time, touch times and processing-time timeouts back to a time or, with `true`, to the present. */
  resetTime?: boolean | Time | undefined;
  /** Settings to record in the savepoint. */
  set?: Config | undefined;
}

/** Makes a self-contained copy of one batch, with its state in files. */
export async function savepoint(location: string, target: string, options: SavepointOptions = {}): Promise<Copy> {
  checkOptions('savepoint', options, ['batch', 'excludeState', 'resetSource', 'resetWatermark', 'resetTime', 'set']);
  const { excludeState = false, resetSource } = options;
  const now = readCoreSettings({ clock: options.config?.['clock'] }).clock();
  const watermark = timeOf('resetWatermark', options.resetWatermark, null);
  const latestTime = timeOf('resetTime', options.resetTime, now);

  // Damage after a named batch does not matter. With none named, it must not silently make an older batch the last.
  const salvage = options.batch !== undefined;
  await using checkpoint = await openCheckpoint(location, options, { salvage, logOnly: excludeState });
  let notes: string[] = [];
  const copy = await copyCheckpoint({ checkpoint, location }, target, options, (layout): Edits => {
    notes = [...watermarkNotes(layout, watermark, excludeState), ...timeNotes(layout, latestTime, excludeState)];
    const edits = { excludeState, resetSource, settings: options.set, watermark, latestTime };
    if (!excludeState) return edits;
    const present = layout.latestTime === undefined ? undefined : now;
    return { ...edits, watermark: watermark ?? null, latestTime: latestTime ?? present };
  });
  for (const note of notes) warnerOf(options)(note);
  return copy;
}

function timeOf<T>(name: string, given: boolean | Time | undefined, bare: T): number | T | undefined {
  if (given === undefined || given === false) return undefined;
  try {
    return given === true ? bare : epochMillisOf(given);
  } catch (cause) {
    throw invalidArgument(`${name} takes a time, or none: ${messageOf(cause)}`, cause);
  }
}

function watermarkNotes(
  { watermark: old }: CheckpointLayout,
  watermark: Edits['watermark'],
  excludeState: boolean,
): string[] {
  if (watermark === undefined) return [];
  if (old === undefined) return watermark === null ? ['The checkpoint has no watermark to forget.'] : [];
  if (excludeState || (watermark !== null && watermark >= old)) return [];
  return [
    `The watermark was ${iso(old)}. What it closed stays closed and emitted, and rows that it dropped stay dropped. A later row for such a window opens it again from nothing, so a sink may get the window twice, and a duplicate of a forgotten key passes. To count every row, go back to before the stray time with --batch.`,
  ];
}

function timeNotes(
  { latestTime: old }: CheckpointLayout,
  latestTime: number | undefined,
  excludeState: boolean,
): string[] {
  if (latestTime === undefined || old === undefined) return [];
  if (old <= latestTime) return [`The batch time, ${iso(old)}, is not after ${iso(latestTime)}, so it stays.`];
  if (excludeState) return [];
  return [
    `The batch time was ${iso(old)}. State that timed out or expired by that time stays gone, and times that the query put in its own values stay as they are. To undo those too, go back to before the wrong clock with --batch.`,
  ];
}

function iso(time: number): string {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? String(time) : date.toISOString();
}
