import { Command } from 'ioredis';

export type Argument = string | number | Buffer;

const NO_OPERATION = '*1\r\n$4\r\nPING\r\n';

/** What became of the commands that one call has made. */
export class Delivery {
  /** How many may have been carried out. After a reconnect ioredis sends again whatever was unanswered, and does not tell. */
  copies = 0;
  /** The connection that carried the last. */
  socket: object | undefined;
  /** The caller has been told that the call failed. */
  abandoned = false;
}

/** A command that notes each time it is sent. It needs no option on the client, so it works on a user's own. */
export class Request extends Command {
  constructor(
    private readonly delivery: Delivery,
    /** Picks the node of a cluster. */
    private readonly routingKey: string,
    name: string,
    args: Argument[],
  ) {
    super(name, args);
  }

  override getKeys(): string[] {
    return [this.routingKey];
  }

  override toWritable(socket: object): string | Buffer {
    // A queued command cannot be withdrawn, and must get some reply.
    if (this.delivery.abandoned) return NO_OPERATION;
    this.delivery.copies++;
    this.delivery.socket = socket;
    return super.toWritable(socket);
  }
}
