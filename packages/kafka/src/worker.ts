import { EventEmitter, once } from 'node:events';
import { invalidArgument, show, showOnly } from '@statekeep/core/for-packages';
import { onStopSignal, reportUnheard } from '@statekeep/engine/for-kafka';
import type { KafkaProgress, KafkaQuery, KafkaQueryEvents } from './api/query';
import { reportOf } from './clients/broker-errors';
import type { GroupListener } from './clients/member';
import { Assignment } from './partition/assignment';
import type { PartitionContext, WorkerContext } from './partition/context';

const EVENTS = ['progress', 'takeover', 'release', 'retry'] satisfies (keyof KafkaQueryEvents)[];

/** Runs whichever partitions the group assigns, until it is stopped or one of them fails. */
export class Worker implements KafkaQuery {
  readonly name: string;
  isActive = true;
  lastProgress: KafkaProgress | undefined;
  private readonly events = new EventEmitter();
  private readonly stopping = new AbortController();
  private readonly assignments = new Map<number, Assignment>();
  /** The end of each partition's last assignment. The next waits for it, since they share the provider's stores. */
  private readonly released = new Map<number, Promise<void>>();
  private readonly ended: Promise<void>;
  private failure: { error: unknown } | undefined;
  private observed = false;
  private onHeard: (() => void) | undefined;

  constructor(private readonly shared: WorkerContext) {
    this.name = shared.options.settings.queryName;
    this.events.on('progress', (progress: KafkaProgress) => (this.lastProgress = progress));
    this.ended = this.run();
    this.ended.catch((error: unknown) => {
      if (!this.observed) this.onHeard = reportUnheard(this.name, error);
    });
  }

  on<E extends keyof KafkaQueryEvents>(event: E, listener: (details: KafkaQueryEvents[E]) => void): this {
    if (!EVENTS.includes(event))
      throw invalidArgument(`The events are ${EVENTS.join(', ')}, not ${show(event)}. The end is awaitTermination().`);
    this.events.on(event, listener);
    return this;
  }

  off<E extends keyof KafkaQueryEvents>(event: E, listener: (details: KafkaQueryEvents[E]) => void): this {
    this.events.off(event, listener);
    return this;
  }

  awaitTermination(): Promise<void> {
    this.observed = true;
    this.onHeard?.();
    return this.ended;
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.ended.catch(() => undefined);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  private async run(): Promise<void> {
    const { options, member, provider } = this.shared;
    const stopped = once(this.stopping.signal, 'abort');
    const forgetSignals = options.stopOnSignals ? onStopSignal(() => void this.stop()) : undefined;
    const joined = member.join(this.groupListener()).catch(this.failInKafka);
    await stopped;

    // The batches finish before the group hears of it, so that no successor has to fence them.
    for (const assignment of this.assignments.values()) assignment.revoke();
    await Promise.all([joined, ...this.released.values()]);
    const disconnected = [member.leave(), member.admin.disconnect()].map((end) => end.catch(this.failInKafka));
    await Promise.all([...disconnected, provider.close().catch(this.fail)]);
    forgetSignals?.();
    this.isActive = false;
    if (this.failure !== undefined) throw this.failure.error;
  }

  private groupListener(): GroupListener {
    return {
      assigned: (partition) => {
        if (this.stopping.signal.aborted) return;
        this.assignments.get(partition)?.revoke();
        const assignment = new Assignment({ ...this.shared, partition, emit: this.emit });
        const before = this.released.get(partition) ?? Promise.resolve();
        this.assignments.set(partition, assignment);
        this.released.set(partition, before.then(() => assignment.run()).catch(this.fail));
      },
      revoked: (partition) => this.assignments.get(partition)?.revoke(),
      fetched: (partition, fetched) => this.assignments.get(partition)?.deliver(fetched),
      failed: this.failInKafka,
    };
  }

  private readonly emit: PartitionContext['emit'] = (event, details) => {
    try {
      this.events.emit(event, details);
    } catch (error) {
      this.fail(error);
    }
  };

  private readonly failInKafka = (error: unknown): void => {
    this.fail(reportOf(error, 'The Kafka client has given up'));
  };

  private readonly fail = (error: unknown): void => {
    this.failure ??= { error };
    this.stopping.abort();
  };
}

showOnly(Worker, 'KafkaQuery', ['name', 'isActive', 'lastProgress']);
