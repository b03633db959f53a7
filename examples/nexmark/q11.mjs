// Query 11, user sessions: how many bids each bidder made in each session, which ends after 10 seconds without one.
import { count } from '@statekeep/engine';
import { isBid } from './events.mjs';

export function q11(events) {
  return events
    .filter(isBid)
    .groupByKey((bid) => bid.bidder)
    .window({ gap: '10 seconds' })
    .aggregate({ bidCount: count() }, { outputMode: 'append' })
    .map(({ key, bidCount, window }) => ({
      bidder: key,
      bidCount,
      starttime: window.start.getTime(),
      endtime: window.end.getTime(),
    }));
}
