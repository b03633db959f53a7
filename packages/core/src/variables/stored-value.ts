import type { Key } from '../contract';
import type { Items } from './items';
import type { ValueState } from './variable';

/** The key's own entry. Without an expiry of its own it follows the store's policy, as any entry does. */
export class StoredValue implements ValueState<unknown> {
  private readonly key: Key;

  constructor(private readonly items: Items) {
    this.key = items.name[0] as Key;
  }

  async get(): Promise<unknown> {
    const { items, key } = this;
    if (items.options.expirySecs === undefined) return items.decode(await items.store.get(key));
    return items.decode((await items.peek([key]))[0]?.value);
  }

  async update(value: unknown): Promise<void> {
    const { writable, options } = this.items;
    const stored = options.codec === undefined ? value : this.items.capture(value);
    await writable.put(this.key, stored, { expirySecs: options.expirySecs });
  }

  async clear(): Promise<void> {
    await this.items.writable.remove(this.key);
  }
}
