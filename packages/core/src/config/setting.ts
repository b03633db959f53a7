/** The type of one config key. */
export interface Setting<T> {
  /** Completes the sentence "The key must be …". */
  readonly expected: string;
  /** Takes the value as given, which may be a string, and returns `undefined` if it is bad. */
  parse(raw: unknown): T | undefined;
  /** A secret is never shown in an error or written to a checkpoint. */
  readonly secret?: boolean;
  /** What a checkpoint records in place of the value, even a secret one: a URL less its password, say. */
  recorded?(value: T): string | number | boolean | undefined;
}

/** The keys of one namespace, without its name. */
export type SettingTypes = Readonly<Record<string, Setting<unknown>>>;

export type SettingValues<S extends SettingTypes> = { [K in keyof S]?: S[K] extends Setting<infer T> ? T : never };

function toNumber(raw: unknown): number {
  if (typeof raw === 'number') return raw;
  return typeof raw === 'string' && /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i.test(raw) ? Number(raw) : NaN;
}

const text: Setting<string> = {
  expected: 'a string that is not empty',
  parse: (raw) => (typeof raw === 'string' && raw !== '' ? raw : undefined),
};

const boolean: Setting<boolean> = {
  expected: 'true or false',
  parse(raw) {
    const word = typeof raw === 'string' || typeof raw === 'boolean' ? String(raw).trim().toLowerCase() : '';
    return word === 'true' || word === 'false' ? word === 'true' : undefined;
  },
};

function number(expected: string, accepts: (value: number) => boolean): Setting<number> {
  return {
    expected,
    parse(raw) {
      const value = toNumber(raw);
      return Number.isFinite(value) && accepts(value) ? value : undefined;
    },
  };
}

function integer(min: number, max = Number.MAX_SAFE_INTEGER): Setting<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `from ${min} up` : `from ${min} to ${max}`;
  return number(`a whole number ${range}`, (value) => Number.isInteger(value) && value >= min && value <= max);
}

function choice<const T extends string>(...choices: T[]): Setting<T> {
  return { expected: `one of ${choices.join(', ')}`, parse: (raw) => choices.find((one) => one === raw) };
}

function secret<T>(type: Setting<T>): Setting<T> {
  return { ...type, secret: true };
}

/** Ready-made types of config keys. */
export const setting = { text, boolean, number, integer, choice, secret };
