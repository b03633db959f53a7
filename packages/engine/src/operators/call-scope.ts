import { types } from 'node:util';
import type { Key, KeyedMapState, ListState, Range, ValueState } from '@statekeep/core';
import { invalidArgument } from '@statekeep/core/for-packages';

/** One call of a user's function. Its handles work until it has ended, and it ends only when all that they began has. */
export class CallScope {
  private isOpen = true;
  private readonly running = new Set<Promise<unknown>>();
  private failure: { error: unknown } | undefined;

  constructor(
    /** Is shown each item that is written. */
    readonly onWrite: (item: unknown) => void,
    private readonly onMisuse: (error: Error) => void,
  ) {}

  /** A failed operation fails the call, even if the function catches that or never looks: it may have been half done. */
  async call(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.failure ??= { error };
    }
    this.isOpen = false;
    if (this.running.size > 0) await Promise.allSettled(this.running);
    if (this.failure !== undefined) throw this.failure.error;
  }

  check(what: string): void {
    if (this.isOpen) return;
    const error = invalidArgument(
      `${what} was used after its call had ended. Await all that the call starts, and keep no handle.`,
    );
    this.onMisuse(error);
    throw error;
  }

  run<T>(what: string, operation: () => Promise<T>): Promise<T> {
    let result: Promise<T>;
    try {
      this.check(what);
      result = operation();
    } catch (error) {
      result = Promise.reject(error as Error);
      if (!this.isOpen) return result;
    }
    this.running.add(result);
    result.then(
      () => this.running.delete(result),
      (error: unknown) => (this.failure ??= { error }),
    );
    return result;
  }

  iterate<T>(what: string, items: AsyncIterable<T>): AsyncIterable<T> {
    const iterator = items[Symbol.asyncIterator]();
    return { [Symbol.asyncIterator]: () => ({ next: () => this.run(what, () => iterator.next()) }) };
  }
}

abstract class Scoped<S extends { clear(): Promise<void> }> {
  constructor(
    protected readonly inner: S,
    protected readonly scope: CallScope,
    private readonly isPlainData: boolean,
    protected readonly what: string,
  ) {}

  clear(): Promise<void> {
    return this.run(() => this.inner.clear());
  }

  protected write(items: readonly unknown[], operation: () => Promise<void>): Promise<void> {
    return this.run(() => {
      for (const item of items)
        if (types.isPromise(item)) throw invalidArgument(`${this.what} was given a promise. Await it first.`);
      if (this.isPlainData) this.scope.onWrite(items[0]);
      return operation();
    });
  }

  protected run<T>(operation: () => Promise<T>): Promise<T> {
    return this.scope.run(this.what, operation);
  }
}

class ScopedValue extends Scoped<ValueState<unknown>> implements ValueState<unknown> {
  get(): Promise<unknown> {
    return this.run(() => this.inner.get());
  }

  update(value: unknown): Promise<void> {
    return this.write([value], () => this.inner.update(value));
  }
}

class ScopedList extends Scoped<ListState<unknown>> implements ListState<unknown> {
  append(...items: unknown[]): Promise<void> {
    return this.write(items, () => this.inner.append(...items));
  }

  values(range?: { reverse?: boolean; limit?: number }): AsyncIterable<unknown> {
    return this.scope.iterate(this.what, this.inner.values(range));
  }

  size(): Promise<number> {
    return this.run(() => this.inner.size());
  }

  keepLast(count: number): Promise<void> {
    return this.run(() => this.inner.keepLast(count));
  }
}

class ScopedMap extends Scoped<KeyedMapState<Key, unknown>> implements KeyedMapState<Key, unknown> {
  get(key: Key): Promise<unknown> {
    return this.run(() => this.inner.get(key));
  }

  put(key: Key, value: unknown): Promise<void> {
    return this.write([value], () => this.inner.put(key, value));
  }

  remove(key: Key): Promise<void> {
    return this.run(() => this.inner.remove(key));
  }

  entries(range?: Range): AsyncIterable<[Key, unknown]> {
    return this.scope.iterate(this.what, this.inner.entries(range));
  }

  size(): Promise<number> {
    return this.run(() => this.inner.size());
  }
}

/** By the kind of variable, the handle that a call gets. */
export const SCOPED = { value: ScopedValue, list: ScopedList, map: ScopedMap };
