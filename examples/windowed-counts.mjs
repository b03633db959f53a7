// Views of each page in windows of ten minutes, each emitted once. Run it with: node examples/windowed-counts.mjs
import { consoleSink, count, queueSource, stream } from '@statekeep/engine';

const view = (page, time) => ({ page, time: new Date(`2026-03-01T${time}Z`) });
const views = [
  [view('/home', '12:01'), view('/docs', '12:04'), view('/home', '12:11')],
  [view('/home', '12:08')], // Out of order, but its window is still open.
  [view('/docs', '12:26')],
  [view('/docs', '12:27')],
  [view('/home', '12:02'), view('/home', '12:40')], // The first is late: its window has closed.
];

export default function job({ config }) {
  return stream(queueSource(views))
    .withWatermark((row) => row.time, '5 minutes')
    .groupByKey((row) => row.page)
    .window({ size: '10 minutes' })
    .aggregate({ views: count() }, { outputMode: 'append' })
    .map(({ key, window, views }) => ({ from: window.start, page: key, views }))
    .start({ trigger: 'availableNow', sink: consoleSink(), ...config });
}

if (process.argv[1] === import.meta.filename) await (await job({})).awaitTermination();
