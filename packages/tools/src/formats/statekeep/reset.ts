import { TIMER_STORE, type BatchRecord, type OpenBatch, type OperatorDescription } from '@statekeep/engine/for-tools';
import type { Edits, StoredRow } from '../format';

/** Where a log says that its query stands. */
export interface Standing {
  readonly record: BatchRecord;
  readonly open: OpenBatch | undefined;
}

/** The records of a copy whose source, watermark or time is reset. Time only ever goes back. */
export function resetLog({ record, open }: Standing, edits: Edits): Standing {
  const { resetSource = false, excludeState = false, watermark, latestTime = Infinity } = edits;
  const watermarks = record.watermarks.map((old) => {
    const { activeAt, movedAt } = old;
    const activity = activeAt !== undefined &&
      movedAt !== undefined && { activeAt: Math.min(activeAt, latestTime), movedAt: Math.min(movedAt, latestTime) };
    if (watermark === undefined) return { ...old, ...activity };
    // Rows are late by `previous`. Raising it would make late the very rows that the new watermark has windows emit.
    const previous = watermark === null || old.previous === null ? null : Math.min(old.previous, watermark);
    return { current: watermark, previous, ...activity };
  });
  // A copy with no state may get any query, whose steps the logged results of mapAsync would not fit.
  const begun = open && excludeState ? { batchId: open.batchId, time: open.time, offset: open.offset } : open;
  return {
    record: {
      ...record,
      offsets: resetSource ? [] : record.offsets,
      watermarks,
      backlog: excludeState ? undefined : record.backlog,
      time: Math.min(record.time, latestTime),
    },
    open: resetSource ? undefined : begun && { ...begun, time: Math.min(begun.time, latestTime) },
  };
}

/** What was touched after `latestTime` counts as touched then, and a timeout that was set after it keeps its length. */
export function resetRow(
  operator: OperatorDescription,
  storeName: string,
  latestTime: number,
): (row: StoredRow) => StoredRow {
  const followsClock = storeName === TIMER_STORE.name && operator.parameters['timeout'] === 'processingTime';
  return (row) => {
    const ahead = (row.touchedAt ?? -Infinity) - latestTime;
    if (ahead <= 0) return row;
    if (!followsClock) return { ...row, touchedAt: latestTime };
    // Both entries of a timeout were last touched when it was set.
    const [time, key] = row.key as [number | null, unknown];
    const moved = time === null ? { value: (row.value as number) - ahead } : { key: [time - ahead, key] };
    return { ...row, ...moved, touchedAt: latestTime };
  };
}
