#!/usr/bin/env node
import { main } from './cli/main';

// Node also exits when a promise can never settle, as a job's or a transform's may, and by default as if all went well.
function reportStall(): void {
  console.error('statekeep: Stopped unfinished, waiting for a promise that nothing can settle.');
  process.exitCode = 1;
}

process.once('beforeExit', reportStall);
void main(process.argv.slice(2)).then((status) => {
  process.off('beforeExit', reportStall);
  // After a failure, a job's own connections must not keep the process alive.
  if (status !== 0) process.stderr.write('', () => process.exit(status));
});
