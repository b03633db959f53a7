import { messageOf, type Codec } from '@statekeep/core';
import { invalidArgument, show } from '@statekeep/core/for-packages';
import type { Schema } from '@statekeep/engine';
import { checkSchema, STATE_STORE, type OperatorDescription, type StoreDescription } from '@statekeep/engine/for-tools';
import type { Replacement, RewrittenPage, Transform } from '../format';
import { codecsOf, encodedWith, isRaw, readable, type CodecChoice } from './codecs';
import type { Copying, Rewritten } from './copying';
import { Repartitioner, type Blame } from './repartitioner';
import { RowDoubts } from './row-doubts';
import { SchemaWatch } from './schema-watch';
import { TimeoutCarrier } from './timers';

/** A store's new rows, from a file or from the user's function. */
interface Rewriting {
  readonly pages: AsyncIterable<RewrittenPage>;
  readonly codec: Codec<unknown> | undefined;
  /** For the store's present values. */
  readonly oldCodec: CodecChoice;
  /** What each value must fit. */
  readonly required: Schema | undefined;
  readonly blame: Blame;
}

/** Writes the store that `write` or a transform replaces, and its timers. */
export async function rewriteStore(
  copying: Copying,
  operator: OperatorDescription,
  storeName: string,
): Promise<Rewritten> {
  const { batch, state, edits, destination, progress } = copying;
  const old = operator.stores.find(({ name }) => name === storeName) as StoreDescription;
  const { pages, codec, oldCodec, required, blame } = edits.replacement
    ? replacing(copying, edits.replacement, operator, old)
    : transforming(copying, edits.transform as Transform, old);
  const { name, keyAt, derived } = old;
  const store = { name, ...(keyAt !== undefined && { keyAt }), derived, ...(codec && { valueCodec: codec.name }) };

  const watch = new SchemaWatch(store, required, !isRaw(codec));
  const doubts = storeName === STATE_STORE ? new RowDoubts(operator, store, destination.now) : undefined;
  await using repartitioner = await Repartitioner.open(copying.target.scratch, store, copying.partitions, blame);
  await using timers = storeName === STATE_STORE ? TimeoutCarrier.of(copying, operator) : undefined;
  for await (const { rows, formerKeys } of pages) {
    for (const row of rows) {
      try {
        watch.see(row);
        doubts?.see(row);
        if (codec) row.value = encodedWith(codec, row.value);
      } catch (error) {
        throw blame(row, messageOf(error));
      }
    }
    await timers?.attach(rows, formerKeys);
    await repartitioner.add(rows);
  }
  await repartitioner.restore(destination, operator.id, progress);
  if (storeName !== STATE_STORE) return { operator, done: [storeName] };
  await timers?.restore(repartitioner, store);

  async function* oldRows() {
    const sources = batch.partitionsOf({ operatorId: operator.id, storeName });
    progress.start('Comparing with the old state', await state.count(sources));
    for (const source of sources) {
      for await (const rows of state.rows(source, oldCodec)) {
        yield rows;
        progress.advance(rows.length);
      }
    }
  }
  for (const warning of (await doubts?.warnings(oldRows)) ?? []) copying.warn(warning);
  const schema = watch.schemaAfter(operator.schema, edits.replacement !== undefined, copying.warn);
  const stores = operator.stores.map((other) => (other === old ? store : other));
  // Derived stores follow the state.
  const done = stores.filter((one) => one === store || one.derived).map((one) => one.name);
  return { operator: { ...operator, schema, stores }, done };
}

function replacing(
  copying: Copying,
  input: Replacement,
  { schema }: OperatorDescription,
  store: StoreDescription,
): Rewriting {
  async function* pages() {
    copying.progress.start('Reading the input');
    for await (const rows of input.rows) {
      yield { rows, formerKeys: rows.map(({ key }) => key) };
      copying.progress.advance(rows.length);
    }
  }
  return {
    pages: pages(),
    codec: store.valueCodec === undefined ? undefined : readable(store.valueCodec),
    oldCodec: readable,
    required: store.name === STATE_STORE && schema.origin !== 'observed' ? schema.value : undefined,
    blame: ({ line = 0 }, problem) => input.refuse(line, problem),
  };
}

function transforming({ batch, state, progress }: Copying, transform: Transform, store: StoreDescription): Rewriting {
  const { valueSchema } = transform;
  if (valueSchema !== undefined) checkSchema(valueSchema);
  const { from, to } = codecsOf(transform, store.valueCodec);
  const oldCodec: CodecChoice = (name) => from ?? readable(name);
  async function* pages() {
    const sources = batch.partitionsOf(transform);
    progress.start('Transforming', await state.count(sources));
    for (const source of sources) {
      for await (const rows of state.rows(source, oldCodec)) {
        yield* transform.apply(rows, source.id.partitionId);
        progress.advance(rows.length);
      }
    }
  }
  return {
    pages: pages(),
    codec: to,
    oldCodec,
    required: valueSchema as Schema | undefined,
    blame: ({ key }, problem) => invalidArgument(`The transform's entry ${show(key)} cannot be stored: ${problem}`),
  };
}
