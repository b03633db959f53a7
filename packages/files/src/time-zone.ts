const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const CACHED_DAYS = 50_000;

const zones = new Map<string, { format: Intl.DateTimeFormat; offsetsByDay: Map<number, number> }>();

export function isTimeZone(name: unknown): boolean {
  try {
    return typeof name === 'string' && Number.isFinite(fromLocalTime(0, name));
  } catch {
    return false;
  }
}

/**
 * The instant at which a zone's clocks show `local`, given as if it were UTC. As in Spark, a time that
 * occurs twice is the earlier one, and a time that clocks skip is moved on by the length of the gap.
 */
export function fromLocalTime(local: number, timeZone: string | undefined): number {
  if (timeZone === undefined) return local;
  const day = Math.floor(local / DAY_MS);
  const before = offsetOnDay(day - 1, timeZone);
  const after = offsetOnDay(day + 2, timeZone);
  if (before === after) return local - before;
  const holds = (offset: number): boolean => offsetAt(local - offset, timeZone) === offset;
  return local - (holds(before) || !holds(after) ? before : after);
}

/** The first instant at which a zone's clocks show `local` or a later time. If they skip it, that is when they change. */
export function whenClocksReach(local: number, timeZone: string): number {
  let reached = fromLocalTime(local, timeZone);
  // The two are equal unless the time is skipped.
  let early = local - offsetAt(reached, timeZone);
  while (reached - early > 1) {
    const middle = early + Math.floor((reached - early) / 2);
    if (middle + offsetAt(middle, timeZone) >= local) reached = middle;
    else early = middle;
  }
  return reached;
}

/** Whether two names are of one zone, as `Asia/Kolkata` and `Asia/Calcutta` are. */
export function isSameTimeZone(a: unknown, b: unknown): boolean {
  const resolved = (name: unknown) =>
    isTimeZone(name) ? zoneOf(name as string).format.resolvedOptions().timeZone : name;
  return resolved(a) === resolved(b);
}

function zoneOf(timeZone: string): NonNullable<ReturnType<typeof zones.get>> {
  let zone = zones.get(timeZone);
  if (zone === undefined) {
    zone = {
      format: new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' }),
      offsetsByDay: new Map(),
    };
    zones.set(timeZone, zone);
  }
  return zone;
}

/** Asking `Intl` takes microseconds, too long to do for every row. */
function offsetOnDay(day: number, timeZone: string): number {
  const { offsetsByDay } = zoneOf(timeZone);
  let offset = offsetsByDay.get(day);
  if (offset === undefined) {
    if (offsetsByDay.size >= CACHED_DAYS) offsetsByDay.clear();
    offset = offsetAt(day * DAY_MS, timeZone);
    offsetsByDay.set(day, offset);
  }
  return offset;
}

function offsetAt(instant: number, timeZone: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] =
    /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(zoneOf(timeZone).format.format(instant)) ?? [];
  return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}
