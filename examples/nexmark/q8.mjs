// Query 8, monitor new users: the persons who joined and opened an auction in the same window of 10 seconds.
import { count, first } from '@statekeep/engine';
import { isAuction, isPerson } from './events.mjs';

export function q8(events) {
  const newcomers = events
    .filter(isPerson)
    .groupByKey((person) => person.id)
    .window({ size: '10 seconds' })
    .aggregate({ name: first((person) => person.name) }, { outputMode: 'append' });
  const sellers = events
    .filter(isAuction)
    .groupByKey((auction) => auction.seller)
    .window({ size: '10 seconds' })
    .aggregate({ auctions: count() }, { outputMode: 'append' });

  // The rows of one window all have the same event time.
  const personOf = (row) => row.key;
  return newcomers
    .groupByKey(personOf)
    .join(sellers.groupByKey(personOf), { within: 0 })
    .map(({ key, left }) => ({ id: key, name: left.name, starttime: left.window.start.getTime() }));
}
