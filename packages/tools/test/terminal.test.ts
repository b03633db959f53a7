import { PassThrough } from 'node:stream';
import { Terminal } from '../src/cli/terminal';

const CLEAR = '\r\x1b[K';

function shownOn(screen: { isTTY?: boolean; columns?: number }): string {
  const errors = Object.assign(new PassThrough(), screen);
  const terminal = new Terminal(new PassThrough(), errors);
  terminal.progress({ stage: 'Copying', done: 1000, total: 2000 });
  terminal.note('Done.');
  return String(errors.read());
}

beforeEach(() => jest.replaceProperty(process, 'env', { TERM: 'xterm' }));
afterEach(() => jest.restoreAllMocks());

test('a terminal gets a progress bar that fits its line, and is cleared for what follows', () => {
  const bar = '█'.repeat(12) + '░'.repeat(12);
  expect(shownOn({ isTTY: true })).toBe(`${CLEAR}Copying ${bar} 1,000 of 2,000${CLEAR}Done.\n`);
  expect(shownOn({ isTTY: true, columns: 11 })).toBe(`${CLEAR}Copying ██${CLEAR}Done.\n`);
});

test('a pipe gets none', () => {
  expect(shownOn({})).toBe('Done.\n');
});
