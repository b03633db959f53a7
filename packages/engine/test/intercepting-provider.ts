import { createProvider, type Config, type StoreId } from '@statekeep/core';

/** Stands in for one method. `proceed` calls the real one. */
type Interceptor = (proceed: () => any, call: { id: StoreId; args: any[] }) => unknown; // eslint-disable-line @typescript-eslint/no-explicit-any

export interface Interceptors {
  provider?: Record<string, Interceptor>;
  store?: Record<string, Interceptor>;
  capabilities?: object;
}

/** A fake for injecting faults: a provider class that passes every other call on to the backend that `real` names. */
export function interceptingProvider(real: Config, interceptors: Interceptors) {
  const opening = (name: string): Interceptor => {
    const open = interceptors.provider?.[name] ?? ((proceed) => proceed());
    return async (proceed, call) => intercept((await open(proceed, call)) as object, interceptors.store ?? {}, call.id);
  };
  return class InterceptingProvider {
    static apiVersion = 1;
    static configNamespace = 'intercepting';

    static async create(config: Config) {
      const provider = await createProvider({ ...config, providerClass: 'memory', ...real });
      Object.assign(provider, { capabilities: { ...provider.capabilities, ...interceptors.capabilities } });
      const methods = {
        ...interceptors.provider,
        getStore: opening('getStore'),
        getReadStore: opening('getReadStore'),
      };
      return intercept(provider, methods);
    }
  };
}

function intercept<T extends object>(target: T, methods: Record<string | symbol, Interceptor>, id?: StoreId): T {
  return new Proxy(target, {
    get(_, name) {
      const member = Reflect.get(target, name);
      if (typeof member !== 'function') return member;
      return (...args: unknown[]) => {
        const proceed = () => member.apply(target, args);
        return Object.hasOwn(methods, name)
          ? methods[name](proceed, { id: id ?? (args[0] as StoreId), args })
          : proceed();
      };
    },
  });
}
