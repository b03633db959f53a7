#!/usr/bin/env node
import { main } from './cli/main';

void main(process.argv.slice(2)).then((status) => {
  // After a failure, a job's own connections must not keep the process alive.
  if (status !== 0) process.stderr.write('', () => process.exit(status));
});
