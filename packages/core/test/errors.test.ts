import { NotWrittenError, StateStoreError } from '../src/errors';

test("another copy of the package has errors that are instances of this one's", () => {
  let other;
  jest.isolateModules(() => (other = jest.requireActual('../src/errors')));
  expect(other.StateStoreError).not.toBe(StateStoreError);
  const kinds = (error) => [error instanceof StateStoreError, error instanceof NotWrittenError];
  expect(kinds(new other.StateStoreError('FENCED', 'no'))).toEqual([true, false]);
  expect(kinds(new other.NotWrittenError('no'))).toEqual([true, true]);
  expect([new Error('no'), { code: 'FENCED' }, null, 'no'].flatMap(kinds)).not.toContain(true);
});

test('a subclass has only its own instances', () => {
  class Special extends StateStoreError {}
  expect(new Special('CORRUPT', 'no')).toBeInstanceOf(Special);
  expect(new StateStoreError('CORRUPT', 'no')).not.toBeInstanceOf(Special);
});
