// Preloaded into the command, so that its parent learns its CPU time and peak memory.
const { writeSync } = require('node:fs');
const { peakMiB } = require('../peak-memory.cjs');

process.on('exit', () => {
  const { userCPUTime, systemCPUTime } = process.resourceUsage();
  writeSync(3, JSON.stringify({ cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, peakMiB: peakMiB() }));
});
