import type { Config } from '@statekeep/core';
import { hasCode, invalidArgument, show } from '@statekeep/core/for-packages';
import type { Query } from '@statekeep/engine';
import { importUserModule } from './user-module';

export interface JobContext {
  /** From `--conf` and `--properties-file`: flat, and without Spark's prefix. */
  config: Config;
  /** What follows `--` on the command line. */
  args: string[];
}

/** A job file's default export. */
export type Job = (context: JobContext) => Query | Promise<Query>;

/** Starts a job file's query, and waits until it ends. The query itself stops on SIGINT and SIGTERM. */
export async function runJob(file: string, context: JobContext, output: NodeJS.WritableStream): Promise<void> {
  const job = (await importUserModule(file))['default'];
  if (typeof job !== 'function')
    throw invalidArgument(
      `${show(file)} must export a function as its default, as in export default ({ config, args }) => ....`,
    );
  const query = (await (job as Job)(context)) as Partial<Query> | undefined;
  if (typeof query?.awaitTermination !== 'function')
    throw invalidArgument(`${show(file)} returned ${show(query)}. A job must return the query that start() gives.`);
  // Going on would commit batches whose output nobody gets.
  output.on('error', (error) => void (hasCode(error, 'EPIPE') && query.stop?.()));
  await query.awaitTermination();
}
