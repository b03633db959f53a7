const { crc32 } = require('node:zlib');

/** Sums up a state in any order. Each commit carries its own as metadata, so a partial one cannot match. */
async function digestOf(entries) {
  let keys = 0;
  let sum = 0;
  for await (const [key, value] of entries) {
    keys++;
    sum += crc32(`${key}=${value}`);
  }
  return `${keys}/${sum}`;
}

module.exports = { digestOf };
