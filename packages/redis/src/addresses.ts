import { isIPv6 } from 'node:net';

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** What a URL says. Each part has a config key of the same name. */
export interface UrlParts {
  readonly host: string;
  readonly port?: number;
  readonly db?: number;
  readonly username?: string;
  readonly password?: string;
  readonly tls?: true;
}

export function parseHost(raw: unknown): string | undefined {
  if (typeof raw !== 'string') return undefined;
  const host = raw.trim().replace(/^\[(.*)\]$/, '$1');
  return /^[\w.-]+$/.test(host) || isIPv6(host) ? host : undefined;
}

/** Takes `host:port` separated by commas, or an array of those or of `{ host, port }`. */
export function parseAddresses(raw: unknown, defaultPort: number): Address[] | undefined {
  const items: unknown = typeof raw === 'string' ? raw.split(',') : raw;
  if (!Array.isArray(items) || items.length === 0) return undefined;
  const addresses = items.map((item) => parseAddress(item, defaultPort));
  return addresses.every((address) => address !== undefined) ? addresses : undefined;
}

function parseAddress(item: unknown, defaultPort: number): Address | undefined {
  const given: { host?: unknown; port?: unknown } | null | undefined =
    typeof item === 'string' ? /^(?<host>\[.*\]|[^:]*)(?::(?<port>\d+))?$/.exec(item.trim())?.groups : (item as object);
  const host = parseHost(given?.host);
  const port = Number(given?.port ?? defaultPort);
  return host !== undefined && Number.isInteger(port) && port >= 1 && port <= 65_535 ? { host, port } : undefined;
}

export function formatAddresses(addresses: Address[]): string {
  return addresses.map(({ host, port }) => `${bracketed(host)}:${port}`).join(',');
}

export function parseUrl(raw: unknown): UrlParts | undefined {
  if (typeof raw !== 'string' && !(raw instanceof URL)) return undefined;
  try {
    const { protocol, hostname, port, pathname, username, password, search, hash } = new URL(raw);
    const host = parseHost(hostname);
    if (host === undefined || !/^rediss?:$/.test(protocol) || !/^(\/\d*)?$/.test(pathname + search + hash))
      return undefined;
    return {
      host,
      ...(port !== '' && { port: Number(port) }),
      ...(pathname.length > 1 && { db: Number(pathname.slice(1)) }),
      ...(username !== '' && { username: decodeURIComponent(username) }),
      ...(password !== '' && { password: decodeURIComponent(password) }),
      ...(protocol === 'rediss:' && { tls: true }),
    };
  } catch {
    // The error would quote the URL, password and all.
    return undefined;
  }
}

export function withoutPassword({ host, port, db, username, tls }: UrlParts): string {
  const user = username === undefined ? '' : `${encodeURIComponent(username)}@`;
  const tail = (port === undefined ? '' : `:${port}`) + (db === undefined ? '' : `/${db}`);
  return `${tls ? 'rediss' : 'redis'}://${user}${bracketed(host)}${tail}`;
}

function bracketed(host: string): string {
  return isIPv6(host) ? `[${host}]` : host;
}
