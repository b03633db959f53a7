import { decoding, Malformed, Unsupported } from './errors';

export type JsonObject = Readonly<Record<string, unknown>>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value);
}

export function isText(value: unknown): value is string {
  return typeof value === 'string';
}

export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function parseJson(text: string): unknown {
  return decoding('JSON', (): unknown => JSON.parse(text));
}

export function parseObject(text: string): JsonObject {
  const value = parseJson(text);
  if (!isObject(value)) throw new Malformed('holds JSON that is not an object');
  return value;
}

export function member<T>(object: unknown, name: string, fits: (value: unknown) => value is T): T {
  const value = isObject(object) ? object[name] : undefined;
  if (!fits(value)) throw new Malformed(`has no usable ${name}`);
  return value;
}

/** Checks the `v1`, `v2`, … with which Spark starts most of its files. */
export function versionOf(tag: string, what: string, newest: number): number {
  if (!/^v[1-9]\d{0,2}$/.test(tag)) throw new Malformed('does not start with a version');
  const version = Number(tag.slice(1));
  if (version > newest) throw new Unsupported(`${what} ${tag}`);
  return version;
}

/** A text file of a version, a line of JSON, and perhaps more lines. */
export interface VersionedText {
  version: number;
  json: JsonObject;
  rest: readonly string[];
}

export function parseVersionedText(bytes: Buffer, what: string, newest: number): VersionedText {
  const [tag = '', json, ...rest] = bytes.toString().split(/\r?\n/);
  const version = versionOf(tag, what, newest);
  if (json === undefined) throw new Malformed('is cut short');
  return { version, json: json === '' && rest.length > 0 ? {} : parseObject(json), rest };
}

export function formatVersionedText({ version, json, rest }: VersionedText): Buffer {
  return Buffer.from([`v${version}`, JSON.stringify(json), ...rest].join('\n'));
}
