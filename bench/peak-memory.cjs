const fs = require('node:fs');

/** On Linux `maxRSS` starts from what the parent had, so the kernel's own figure for this program is better. */
exports.peakMiB = () => {
  const status = fs.existsSync('/proc/self/status') ? fs.readFileSync('/proc/self/status', 'utf8') : '';
  return (/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS) / 1024;
};
