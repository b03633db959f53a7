import type { $Command, S3ClientResolvedConfig, ServiceInputTypes, ServiceOutputTypes } from '@aws-sdk/client-s3';
import { messageOf } from '@statekeep/core';
import { faultOf, neverConnected, NOT_IMPLEMENTED } from './fault';

export type Command<I extends ServiceInputTypes, O extends ServiceOutputTypes> = $Command<
  I,
  O,
  S3ClientResolvedConfig,
  ServiceInputTypes,
  ServiceOutputTypes
>;

/** What the tries of one request put on the wire. It watches below the SDK's retries, which a user's client may have on. */
export class Wire {
  /** Tries that were sent and not refused. */
  private open = 0;
  private readonly secrets = new Set<string>();

  /** Whether the server may have acted on any try, or may yet. */
  get inDoubt(): boolean {
    return this.open > 0;
  }

  watch<I extends ServiceInputTypes, O extends ServiceOutputTypes>(command: Command<I, O>): void {
    command.middlewareStack.add(
      (next) => async (args) => {
        this.noteSecrets((args.request as { headers: Record<string, string> }).headers);
        this.open++;
        try {
          const result = await next(args);
          if (isRefusal((result.response as { statusCode: number }).statusCode)) this.open--;
          return result;
        } catch (error) {
          if (neverConnected(faultOf(error))) this.open--;
          throw error;
        }
      },
      { step: 'deserialize', priority: 'low' },
    );
    command.middlewareStack.add((next) => (args) => next(args).catch(throwAsError), {
      step: 'deserialize',
      priority: 'high',
    });
  }

  /** Servers quote a request's credentials back in their errors. The secret key is never sent, so they cannot quote that. */
  redact(text: string): string {
    return [...this.secrets].reduce((rest, secret) => rest.replaceAll(secret, '***'), text);
  }

  private noteSecrets({ authorization = '', ...headers }: Record<string, string>): void {
    const [, accessKeyId, signature] = /Credential=([^/]+).*Signature=(\w+)/s.exec(authorization) ?? [];
    for (const secret of [headers['x-amz-security-token'], headers['x-amz-s3session-token'], signature, accessKeyId])
      if (secret !== undefined && secret !== '') this.secrets.add(secret);
  }
}

/** A 5xx promises nothing, not even a 503, and 408 and 499 come from a proxy that has stopped waiting. */
function isRefusal(status: number): boolean {
  return status === NOT_IMPLEMENTED || (status >= 300 && status < 499 && status !== 408);
}

/** The SDK drops the code of an error from another realm, as Node's own are in a program that runs in a `vm` context. */
function throwAsError(error: unknown): never {
  throw error instanceof Error ? error : Object.assign(new Error(messageOf(error)), error);
}
