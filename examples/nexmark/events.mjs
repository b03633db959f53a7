import { stream } from '@statekeep/engine';

/** What each query starts from. The watermark comes before any filter, so that every event moves it. */
export const eventsOf = (source) => stream(source).withWatermark((event) => event.dateTime, '4 seconds');

export const isPerson = (event) => event.type === 'person';
export const isAuction = (event) => event.type === 'auction';
export const isBid = (event) => event.type === 'bid';
