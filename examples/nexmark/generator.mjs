// Nexmark's persons, auctions and bids. An event depends only on its index and the options. All arithmetic is on
// integers, so that a port to another language can make the very same events.

const START = Date.UTC(2026, 0, 1);
const DISORDER_SECONDS = 3;

// Each round of events has one person, then three auctions, then bids.
const ROUND = 50;
const AUCTIONS_PER_ROUND = 3;
const FIRST_ID = 1000;

const ACTIVE_PERSONS = 1000;
const OPEN_AUCTIONS = 100;
/** An event may name a person or an auction that is up to this many ids ahead of the newest. */
const LEAD = 10;
/** One id in this many is hot, until the next hot one appears. */
const HOT_EVERY = 100;

const PLACES = [
  ['Tucson', 'AZ'],
  ['Fresno', 'CA'],
  ['Nampa', 'ID'],
  ['Eugene', 'OR'],
  ['Tacoma', 'WA'],
  ['Casper', 'WY'],
];
const CHANNELS = ['web', 'app', 'mail', 'partner'];
const MAGNITUDES = [100, 1000, 10_000, 100_000, 1_000_000, 10_000_000];
const LETTERS = Array.from({ length: 4096 }, (_, i) => String.fromCharCode(97 + (mix(i) % 26))).join('');

/** Returns the function from an index to its event. `rate` is the number of events in a second of event time. */
export function generator({ seed = 1, rate = 10_000 } = {}) {
  const millisFor = (events) => Math.floor((events * 1000) / rate);
  const longestAuctionMs = 2 * millisFor(Math.floor((OPEN_AUCTIONS * ROUND) / AUCTIONS_PER_ROUND));
  const [orderSeed, eventSeed] = [mix(2 * seed), mix(2 * seed + 1)];

  /** In each block of a few seconds, one event in ten trades places with the one as far from the other end. */
  function numberAt(index) {
    const block = DISORDER_SECONDS * rate;
    const opposite = index + block - 1 - 2 * (index % block);
    return mix(orderSeed ^ Math.min(index, opposite)) % 10 === 0 ? opposite : index;
  }

  return (index) => {
    const number = numberAt(index);
    const random = new Random(mix(eventSeed ^ number));
    const [round, place] = [Math.floor(number / ROUND), number % ROUND];
    const dateTime = START + millisFor(number);
    if (place === 0) return person(random, round, dateTime);
    if (place > AUCTIONS_PER_ROUND) return bid(random, round, dateTime);
    return auction(random, round, place - 1, dateTime, longestAuctionMs);
  };
}

function person(random, round, dateTime) {
  const id = FIRST_ID + round;
  const [city, state] = random.oneOf(PLACES);
  return {
    type: 'person',
    id,
    name: `user-${id}`,
    emailAddress: `${random.text(8)}@example.com`,
    creditCard: `0000 0000 0000 ${1000 + random.below(9000)}`,
    city,
    state,
    dateTime,
    extra: random.text(135),
  };
}

function auction(random, round, place, dateTime, longestMs) {
  const initialBid = price(random);
  return {
    type: 'auction',
    id: FIRST_ID + round * AUCTIONS_PER_ROUND + place,
    itemName: random.text(12),
    description: random.text(50),
    initialBid,
    reserve: initialBid + price(random),
    dateTime,
    expires: dateTime + 1 + random.below(longestMs + 1),
    seller: random.below(4) > 0 ? hotId(round) : recentId(random, round, ACTIVE_PERSONS),
    category: 10 + random.below(5),
    extra: random.text(390),
  };
}

function bid(random, round, dateTime) {
  const newestAuction = (round + 1) * AUCTIONS_PER_ROUND - 1;
  return {
    type: 'bid',
    auction: random.below(2) > 0 ? hotId(newestAuction) : recentId(random, newestAuction, OPEN_AUCTIONS),
    // The hot bidder is the person after the hot seller.
    bidder: random.below(4) > 0 ? hotId(round) + 1 : recentId(random, round, ACTIVE_PERSONS),
    price: price(random),
    channel: random.oneOf(CHANNELS),
    url: `https://example.com/items/${random.text(24)}`,
    dateTime,
    extra: random.text(68),
  };
}

function hotId(newest) {
  return FIRST_ID + newest - (newest % HOT_EVERY);
}

function recentId(random, newest, count) {
  const oldest = Math.max(0, newest + 1 - count);
  return FIRST_ID + oldest + random.below(newest + 1 + LEAD - oldest);
}

/** In cents, from a dollar to a million. Each order of magnitude is as likely as the others. */
function price(random) {
  const least = random.oneOf(MAGNITUDES);
  return least + random.below(9 * least);
}

/** One event's random choices, which depend on the order in which they are made. */
class Random {
  constructor(state) {
    this.state = state | 0;
  }

  below(limit) {
    this.state = (this.state + 0x9e3779b9) | 0;
    return mix(this.state) % limit;
  }

  oneOf(choices) {
    return choices[this.below(choices.length)];
  }

  text(length) {
    const from = this.below(LETTERS.length - length);
    return LETTERS.slice(from, from + length);
  }
}

/** Scrambles 32 bits with MurmurHash3's finalizer, and keeps 31 so that the result is never negative. */
function mix(bits) {
  bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 1;
}
