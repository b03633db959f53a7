// Query 9, winning bids: each auction with the highest bid that was made while it was open, once it has closed.
import { listState, valueState } from '@statekeep/engine';
import { isAuction, isBid } from './events.mjs';

export function q9(events) {
  return events
    .filter((event) => isAuction(event) || isBid(event))
    .groupByKey((event) => (isBid(event) ? event.auction : event.id))
    .transformWithState({
      state: { auction: valueState(), bids: listState() },
      timeMode: 'eventTime',
      async onRows(id, rows, { state, timers }) {
        const opened = rows.find(isAuction);
        if (opened) await state.auction.update(opened);
        const auction = await state.auction.get();
        const bids = rows.filter(isBid);
        // Without the auction, any bid could be the winner. It will have come before the watermark passes them, if ever.
        await state.bids.append(...(auction ? bestOf(auction, bids) : bids));
        await timers.register(auction?.expires ?? Math.max(...bids.map((bid) => bid.dateTime)));
      },
      async onTimer(id, time, { state, timers, emit }) {
        const auction = await state.auction.get();
        if (auction ? time < auction.expires : (await timers.list()).length > 0) return;
        if (auction) {
          const bids = [];
          for await (const bid of state.bids.values()) bids.push(bid);
          for (const bid of bestOf(auction, bids)) emit(sale(auction, bid));
        }
        await Promise.all([state.auction.clear(), state.bids.clear()]);
      },
    });
}

/** One bid, or none. Of two at the same price, the earlier wins. */
function bestOf(auction, bids) {
  return bids
    .filter((bid) => bid.dateTime >= auction.dateTime && bid.dateTime <= auction.expires)
    .sort((a, b) => b.price - a.price || a.dateTime - b.dateTime)
    .slice(0, 1);
}

function sale({ id, itemName, description, initialBid, reserve, dateTime, expires, seller, category, extra }, bid) {
  const item = { id, itemName, description, initialBid, reserve, dateTime, expires, seller, category, extra };
  const { auction, bidder, price } = bid;
  return { ...item, auction, bidder, price, bidDateTime: bid.dateTime, bidExtra: bid.extra };
}
