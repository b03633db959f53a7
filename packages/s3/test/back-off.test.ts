import { backOffMs } from '../src/back-off';

test('pauses double up to four seconds, and half of each is random', () => {
  const tries = [1, 2, 3, 7, 8, 5000];
  expect(tries.map((count) => backOffMs(count, 0))).toEqual([25, 50, 100, 1600, 2000, 2000]);
  expect(tries.map((count) => backOffMs(count, 1))).toEqual([50, 100, 200, 3200, 4000, 4000]);
});
