import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

export type Operation = ReturnType<typeof operationOf>;

/** One request that the proxy has read whole, and the things that can be done with it. */
export interface Exchange {
  operation: Operation;
  /** The object's key, or '' for a request to the bucket. */
  key: string;
  /** Changes to these two go to the server. */
  url: URL;
  headers: http.IncomingHttpHeaders;
  response: http.ServerResponse;
  /** Sends the request to the server, and keeps its answer from the client. */
  forward(): Promise<{ status: number; headers: http.IncomingHttpHeaders; body: Buffer }>;
  /** Does what a proxy should. */
  pass(): Promise<void>;
  refuse(status: number, code: string, message?: string): void;
  /** Breaks the connection. */
  cut(): void;
}

type Fault = (exchange: Exchange) => unknown;

export type FaultProxy = Awaited<ReturnType<typeof startFaultProxy>>;

/** A loopback proxy in front of the real server, which records requests and spoils the ones that a test picks. */
export async function startFaultProxy(upstream: string) {
  let rules: { operation: Operation | 'any'; fault: Fault; times: number }[] = [];
  const seen: Exchange[] = [];

  const server = http.createServer(async (request, response) => {
    try {
      const exchange = exchangeOf(upstream, request, await buffer(request), response);
      seen.push(exchange);
      const rule = rules.find(({ operation, times }) => times > 0 && [exchange.operation, 'any'].includes(operation));
      if (rule) rule.times--;
      await (rule ? rule.fault(exchange) : exchange.pass());
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return {
    endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    seen,
    /** The operations seen since the last call. */
    drain: () => seen.splice(0).map(({ operation }) => operation),
    /** Hands the next `times` such requests to `fault`. Rules apply in the order given. */
    on(operation: Operation | 'any', fault: Fault, times = Infinity): void {
      rules.push({ operation, fault, times });
    },
    heal(): void {
      rules = [];
    },
    async stop(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

/** The write lands, and its answer is lost. */
export async function loseAnswer(exchange: Exchange): Promise<void> {
  await exchange.forward();
  exchange.cut();
}

export function hang(): void {}

export function errorXml(code: string, message = code): string {
  return `<Error><Code>${code}</Code><Message>${message}</Message></Error>`;
}

function exchangeOf(upstream: string, request: http.IncomingMessage, body: Buffer, response: http.ServerResponse) {
  const url = new URL(upstream + request.url);
  const key = decodeURIComponent(url.pathname.split('/').slice(2).join('/'));
  const { headers, method = '' } = request;
  delete headers.expect;
  const exchange: Exchange = {
    operation: operationOf(method, key, url.searchParams),
    key,
    url,
    headers,
    response,
    async forward() {
      const [answer] = await once(http.request(url, { method, headers, agent: false }).end(body), 'response');
      delete answer.headers.connection;
      return { status: answer.statusCode, headers: answer.headers, body: await buffer(answer) };
    },
    async pass() {
      const answer = await exchange.forward();
      response.writeHead(answer.status, answer.headers).end(answer.body);
    },
    refuse: (status, code, message) => void response.writeHead(status).end(errorXml(code, message)),
    cut: () => void response.destroy(),
  };
  return exchange;
}

function operationOf(method: string, key: string, query: URLSearchParams) {
  if (query.has('uploads')) return method === 'GET' ? 'listUploads' : 'begin';
  if (query.has('uploadId')) return method === 'PUT' ? 'part' : method === 'POST' ? 'complete' : 'abort';
  if (method === 'GET') return key === '' ? 'list' : 'get';
  return method === 'PUT' ? 'put' : method === 'HEAD' ? 'head' : 'delete';
}
