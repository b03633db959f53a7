import { metrics, SpanStatusCode, trace } from '@opentelemetry/api';
import { messageOf } from '@statekeep/core';
import type { Progress } from './progress';

const SCOPE = '@statekeep/engine';

/** Reports progress to whatever OpenTelemetry SDK was registered when the query started. With none it costs nothing. */
export class Telemetry {
  private readonly tracer = trace.getTracer(SCOPE);
  private readonly meter = metrics.getMeter(SCOPE);
  private readonly duration = this.meter.createHistogram('statekeep.batch.duration', { unit: 's' });
  private readonly inputRows = this.meter.createCounter('statekeep.rows.input', { unit: '{row}' });
  private readonly outputRows = this.meter.createCounter('statekeep.rows.output', { unit: '{row}' });
  private readonly lateRows = this.meter.createCounter('statekeep.rows.late', { unit: '{row}' });
  private readonly keys = this.meter.createGauge('statekeep.state.keys', { unit: '{key}' });
  private readonly expired = this.meter.createCounter('statekeep.state.expired', { unit: '{key}' });
  private readonly timedOut = this.meter.createCounter('statekeep.state.timed_out', { unit: '{key}' });
  private readonly memory = this.meter.createGauge('statekeep.state.memory', { unit: 'By' });
  private readonly watermark = this.meter.createGauge('statekeep.watermark', { unit: 'ms' });

  /** Runs a batch in a span, which is the parent of any that its sink starts, and records what it did. */
  observe(queryName: string, batchId: number, batch: () => Promise<Progress>): Promise<Progress> {
    const attributes = { 'statekeep.query': queryName, 'statekeep.batch': batchId };
    return this.tracer.startActiveSpan('statekeep.batch', { attributes }, async (span) => {
      try {
        const progress = await batch();
        this.record(progress);
        span.setAttributes({
          'statekeep.rows.input': progress.inputRows,
          'statekeep.rows.output': progress.outputRows,
        });
        return progress;
      } catch (error) {
        span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
        throw error;
      } finally {
        span.end();
      }
    });
  }

  private record(progress: Progress): void {
    const query = { 'statekeep.query': progress.queryName };
    this.inputRows.add(progress.inputRows, query);
    this.outputRows.add(progress.outputRows, query);
    if (progress.watermark !== undefined) this.watermark.record(progress.watermark, query);
    for (const [phase, millis] of Object.entries(progress.durationMs))
      this.duration.record(millis / 1000, { ...query, 'statekeep.phase': phase });
    for (const one of progress.operators) {
      const operator = { ...query, 'statekeep.operator.id': one.id, 'statekeep.operator.name': one.name };
      this.lateRows.add(one.lateRows, operator);
      this.keys.record(one.numKeys, operator);
      this.expired.add(one.expiredKeys, operator);
      this.timedOut.add(one.timedOutKeys, operator);
      this.memory.record(one.memoryUsedBytes, operator);
    }
  }
}
