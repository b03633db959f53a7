import { checkOptionNames } from '../src/option-names';

const check = (options) => () => checkOptionNames('put', options, ['expirySecs']);

test('an unknown option is refused, even if it is undefined', () => {
  expect(check({ expirySec: undefined })).toThrow("put has no option 'expirySec'. The nearest is expirySecs.");
});

test('what a prototype adds is not taken for an option', () => {
  expect(check(Object.create({ polyfill: true }))).not.toThrow();
});
