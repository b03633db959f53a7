import { execFileSync } from 'node:child_process';
import { freePorts } from './ports';

test('a port stays reserved against other processes while nothing listens on it', async () => {
  const [port] = await freePorts(1);
  const script = `require('./ports').reservePort(${port}).then((reserved) => console.log('%s', reserved))`;
  expect(execFileSync(process.execPath, ['-e', script], { cwd: __dirname, encoding: 'utf8' })).toBe('false\n');
});
