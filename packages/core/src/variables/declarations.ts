import type { Key, ReadStateStore } from '../contract';
import { copyKey } from '../encoding/copies';
import { encodeKey } from '../encoding/keys';
import { invalidArgument, show } from '../errors';
import { checkOptionNames } from '../option-names';
import { checkOptions, checkPutOptions } from '../store/arguments';
import { Items } from './items';
import { StoredList } from './stored-list';
import { StoredMap } from './stored-map';
import { StoredValue } from './stored-value';
import type { KeyedMapState, ListState, ValueState, Variable, VariableOptions } from './variable';

export type VariableKind = 'value' | 'list' | 'map';

const HANDLES = { value: StoredValue, list: StoredList, map: StoredMap };

/** What `valueState`, `listState` and `mapState` return. */
export class Declaration<S = unknown> implements Variable<S> {
  readonly options: VariableOptions<unknown>;

  constructor(
    readonly kind: VariableKind,
    options: VariableOptions<unknown>,
  ) {
    checkOptionNames(`${kind}State`, options, ['expirySecs', 'codec']);
    checkPutOptions({ expirySecs: options.expirySecs });
    if (options.codec !== undefined) checkOptions({ valueCodec: options.codec });
    this.options = { ...options };
  }

  of(store: ReadStateStore, key: Key): S {
    if (typeof (store as Partial<ReadStateStore> | undefined)?.getMany !== 'function')
      throw invalidArgument(`A variable needs an open store, not ${show(store)}.`);
    // It throws for what cannot be a key.
    if (typeof key !== 'string') encodeKey(key);
    return new HANDLES[this.kind](new Items(store, [copyKey(key)], this.options)) as S;
  }
}

/** One value for a key. */
export function valueState<V>(options: VariableOptions<V> = {}): Variable<ValueState<V>> {
  return new Declaration('value', options);
}

/** A list for a key. An operation costs the items that it touches, however long the list is. */
export function listState<V>(options: VariableOptions<V> = {}): Variable<ListState<V>> {
  return new Declaration('list', options);
}

/** An ordered map for a key. An operation costs the entries that it touches, however large the map is. */
export function mapState<K extends Key, V>(options: VariableOptions<V> = {}): Variable<KeyedMapState<K, V>> {
  return new Declaration('map', options);
}
