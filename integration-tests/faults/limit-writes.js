/** Makes a provider stage any commit of more than `maxWriteRows` rows, so that a test of staging can stay small. */
function limitWrites(provider, maxWriteRows, { oneAtATime = false } = {}) {
  Object.assign(provider.backend.traits, { maxWriteRows }, oneAtATime && { maxConcurrentWrites: 1 });
}

module.exports = { limitWrites };
