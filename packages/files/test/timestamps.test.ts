import { parseTimestamp } from '@statekeep/files';
import fc from 'fast-check';

const iso = (text, options = {}) => new Date(parseTimestamp(text, options)).toISOString();

test.each([
  '2024-01-31T18:30:00Z',
  '2024-01-31t18:30:00.000999z',
  '2024-01-31 18:30',
  '2024-01-31 18:30:00,000 UTC',
  '2024-02-01T00:00:00+05:30',
  '2024-01-31T19:30:00+0100',
  '2024-01-31 13:30:00-05',
  '2024-01-31 19:30:00 +0100 UTC',
  '2024-01-31T19:30+01:00[Europe/Paris]',
  '20240131T183000Z',
  '2024/1/31 18:30',
  '31.01.2024 18:30',
  '31/01/2024 18:30',
  '1/31/2024, 6:30:00 PM',
  '31-Jan-2024 18:30',
  'January 31, 2024 6:30 pm',
  'Wed, 31 Jan 2024 18:30:00 GMT',
  'Wed Jan 31 2024 19:30:00 GMT+0100 (Central European Standard Time)',
  '31/Jan/2024:11:30:00 -0700',
  '1706725800',
  '1706725800.0009',
  '1706725800000',
  '1706725800000999',
  '1706725800000999999',
])('%s is one and the same time', (text) => {
  expect(iso(text)).toBe('2024-01-31T18:30:00.000Z');
});

test.each([
  ['01/02/2024', { dateOrder: 'day-first' }, '2024-02-01T00:00:00.000Z'],
  ['01/02/2024', { dateOrder: 'month-first' }, '2024-01-02T00:00:00.000Z'],
  ['2024-02-29 12:05 AM', {}, '2024-02-29T00:05:00.000Z'],
  ['0050-01-01', {}, '0050-01-01T00:00:00.000Z'],
  ['-1.5', { epochUnit: 'seconds' }, '1969-12-31T23:59:58.500Z'],
  ['2024-07-01 12:00', { timeZone: 'Asia/Kolkata' }, '2024-07-01T06:30:00.000Z'],
  ['2024-07-01 12:00Z', { timeZone: 'Asia/Kolkata' }, '2024-07-01T12:00:00.000Z'],
  ['2024-03-10 02:30', { timeZone: 'America/New_York' }, '2024-03-10T07:30:00.000Z'],
  ['2024-03-10 03:30', { timeZone: 'America/New_York' }, '2024-03-10T07:30:00.000Z'],
  ['2024-11-03 01:30', { timeZone: 'America/New_York' }, '2024-11-03T05:30:00.000Z'],
  ['2024-11-03 02:00', { timeZone: 'America/New_York' }, '2024-11-03T07:00:00.000Z'],
])('%s with %j is %s', (text, options, expected) => {
  expect(iso(text, options)).toBe(expected);
});

test.each([
  ['01/02/2024', 'dateOrder'],
  ['01/02/24', 'four-digit year'],
  ['2024-01-31 18:30 CST', 'numeric offset'],
  ['2024-01-31 18:30 (Paris)', 'no offset'],
  ['2023-02-29', 'not a time that exists'],
  ['2024-13-01', 'not a time that exists'],
  ['2024-01-31 24:00', 'not a time that exists'],
  ['2024-01-31 13:00 PM', 'not a time that exists'],
  ['31 Foo 2024', 'not a time that exists'],
  ['20240131', 'epochUnit'],
  ['', 'is not a time'],
])('%j is refused', (text, remedy) => {
  expect(() => parseTimestamp(text)).toThrow(remedy);
});

test("a zone's own wall clock is read back as a time at which it shows the same", () => {
  const zones = ['Europe/Berlin', 'America/Sao_Paulo', 'Australia/Lord_Howe', 'Pacific/Apia'];
  const clocks = new Map(
    zones.map((timeZone) => [
      timeZone,
      new Intl.DateTimeFormat('sv', { timeZone, dateStyle: 'short', timeStyle: 'medium' }),
    ]),
  );
  const property = fc.property(fc.constantFrom(...zones), fc.integer({ min: 0, max: 2e9 }), (timeZone, seconds) => {
    const shown = clocks.get(timeZone).format(seconds * 1000);
    expect(clocks.get(timeZone).format(parseTimestamp(shown, { timeZone }))).toBe(shown);
  });
  fc.assert(property, { seed: 4, numRuns: 2000 });
});

test('a misspelt option is refused, since the time would be taken for UTC', () => {
  expect(() => parseTimestamp('2024-01-31 12:00', { timezone: 'Asia/Tokyo' })).toThrow('The nearest is timeZone');
});
