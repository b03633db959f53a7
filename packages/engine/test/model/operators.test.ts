import { testOperatorsAgainstModels } from './check-models';

describe('operators against their models, through crashes', () => {
  describe('on memory', () => testOperatorsAgainstModels(() => ({ providerClass: 'memory' })));

  describe('on RocksDB', () =>
    testOperatorsAgainstModels((folder) => ({ providerClass: 'rocksdb', 'rocksdb.localDir': `${folder}/local` })));

  describe('on a fake that keeps no key order', () => {
    async function* backwards(proceed: () => AsyncIterable<unknown>, { args }: { args: { limit?: number }[] }) {
      expect(args[0]?.limit).toBeUndefined();
      const items = [];
      for await (const item of proceed()) items.unshift(item);
      yield* items;
    }
    const interceptors = { capabilities: { ordered: false }, store: { iterator: backwards, entries: backwards } };
    testOperatorsAgainstModels(() => ({ providerClass: 'memory' }), { runs: 1, interceptors });
  });
});
