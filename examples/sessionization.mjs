// Visits to a site: a user's clicks until 30 minutes pass with none. Run it with: node examples/sessionization.mjs
import { consoleSink, queueSource, stream } from '@statekeep/engine';

const GAP_MS = 30 * 60_000;
const click = (user, time) => ({ user, time: Date.parse(`2026-03-01T${time}Z`) });
const clicks = [
  [click('u1', '09:00'), click('u2', '09:05'), click('u1', '09:10')],
  [click('u1', '09:08'), click('u2', '09:30')],
  [click('u1', '10:30')],
  [click('u3', '12:00')],
];

/** A click that is out of order may join two sessions, so a user's state is all those that are still open. */
function sessionize(user, rows, state) {
  const pieces = [...(state.getOption() ?? []), ...rows.map(({ time }) => ({ start: time, end: time, clicks: 1 }))];
  const sessions = [];
  for (const piece of pieces.sort((a, b) => a.start - b.start)) {
    const last = sessions.at(-1);
    if (last === undefined || piece.start > last.end + GAP_MS) sessions.push(piece);
    else Object.assign(last, { end: Math.max(last.end, piece.end), clicks: last.clicks + piece.clicks });
  }

  const ended = sessions.filter(({ end }) => end + GAP_MS < state.getCurrentWatermarkMs());
  const open = sessions.slice(ended.length);
  if (open.length === 0) state.remove();
  else {
    state.update(open);
    state.setTimeoutTimestamp(open[0].end, GAP_MS);
  }
  return ended.map(({ start, end, clicks }) => ({
    user,
    start: new Date(start),
    minutes: (end - start) / 60_000,
    clicks,
  }));
}

export default function job({ config }) {
  return stream(queueSource(clicks))
    .withWatermark((row) => row.time, '10 minutes')
    .groupByKey((row) => row.user)
    .flatMapGroupsWithState(sessionize, { timeout: 'eventTime' })
    .start({ trigger: 'availableNow', sink: consoleSink(), ...config });
}

if (process.argv[1] === import.meta.filename) await (await job({})).awaitTermination();
