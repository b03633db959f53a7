import { driver } from '../src/driver';
import { Failure } from '../src/failures';

// What this package takes from the real client beyond its documented API. None of it needs a server.

test('the native module is found, and counts its connections', () => {
  driver();
  const natives = Object.keys(require.cache).filter((file) => file.endsWith('aerospike.node'));
  expect(natives).toHaveLength(1);
  const binding = require.cache[natives[0]].exports;
  expect(binding[Symbol.for('statekeep.aerospike.sharesEventLoop')]).toBe(true);
  expect(binding.get_cluster_count()).toBe(0);
});

test('the client has words for a status code', () => {
  expect(new Failure(driver().status.ERR_TIMEOUT).message).toMatch(/time/i);
});
