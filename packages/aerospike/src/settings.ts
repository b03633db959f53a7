import {
  readSettings,
  serverStateName,
  setting,
  StateStoreError,
  type Config,
  type Setting,
  type Settings,
  type SettingValues,
} from '@statekeep/core';

/** The server cuts a longer name short, and takes `;` and `:` for separators: either would mix up two sets. */
function nameOf(maxLength: number): Setting<string> {
  return matching(new RegExp(`^[\\w$-]{1,${maxLength}}$`), `1 to ${maxLength} letters, digits, _, - or $`);
}

function matching(pattern: RegExp, expected: string): Setting<string> {
  return { expected, parse: (raw) => (typeof raw === 'string' && pattern.test(raw) ? raw : undefined) };
}

const options: Setting<object> = {
  expected: "the Aerospike client's options, as an object or as JSON",
  parse(raw) {
    try {
      const value: unknown = typeof raw === 'string' ? JSON.parse(raw) : raw;
      return typeof value === 'object' && value !== null && !Array.isArray(value) ? value : undefined;
    } catch {
      return undefined;
    }
  },
};

const client: Setting<object> = {
  expected: 'a connected Aerospike client, as Aerospike.connect resolves to',
  parse: (raw) => (typeof raw === 'object' && raw !== null && 'batchWrite' in raw ? raw : undefined),
};

export const CONFIG_KEYS = {
  host: matching(/^[\w.:[\]-]+(,[\w.:[\]-]+)*$/, 'a host, or several as host:port with commas between them'),
  port: setting.integer(1, 65_535),
  prefix: setting.text,
  namespace: nameOf(31),
  set: nameOf(63),
  user: setting.text,
  password: setting.secret(setting.text),
  useAlternateAccessAddress: setting.boolean,
  allowStaleReplicas: setting.boolean,
  // They may hold the password of a TLS key.
  options: setting.secret(options),
  client: setting.secret(client),
};

const CONNECTION_KEYS = ['host', 'port', 'user', 'password', 'useAlternateAccessAddress', 'options'] as const;

export interface AerospikeSettings extends SettingValues<typeof CONFIG_KEYS> {
  readonly namespace: string;
  readonly set: string;
  readonly stateName: string;
  readonly timeoutMs: number;
}

export function readAerospikeSettings(config: Config, core: Settings): AerospikeSettings {
  const given = readSettings(config, 'aerospike', CONFIG_KEYS);
  const { namespace, set = 'statekeep' } = given;
  if (namespace === undefined)
    throw invalid("Aerospike needs aerospike.namespace. Set it to one of the server's namespaces, such as test.");
  const unused = given.client && CONNECTION_KEYS.find((key) => given[key] !== undefined);
  if (unused !== undefined)
    throw invalid(`aerospike.client is connected already, so aerospike.${unused} would have no effect. Remove one.`);
  if (given.options !== undefined && ('hosts' in given.options || 'port' in given.options))
    throw invalid('aerospike.options may not say where the server is. Use aerospike.host and aerospike.port.');
  if (given.password !== undefined && given.user === undefined)
    throw invalid('aerospike.password needs aerospike.user. Set both or neither.');
  const stateName = serverStateName(core, 'aerospike', given.prefix);
  return { ...given, namespace, set, stateName, timeoutMs: core.timeoutMs };
}

export function invalid(message: string): StateStoreError {
  return new StateStoreError('INVALID_CONFIG', message);
}
