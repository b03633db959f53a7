import v8 from 'node:v8';
import type { RowFormat } from '../text/row-formats';
import type { ChangesOptions, ReadOptions } from '../tools/read';
import type { Copy } from '../tools/steps/copy';
import type { ToolOptions } from '../tools/steps/options';
import { configOf, type ConfigFlags } from './config';
import { untilStopped } from './stopping';
import type { Terminal } from './terminal';
import { pairsOf, UsageError } from './values';

// One function for each command. A flag has the name of the tool's option, so most pass straight through.

type Flags<T = unknown> = ConfigFlags & T;
type RowFlags = Flags<{ format: RowFormat; key?: string; prefix?: string }>;
type Places = readonly [checkpoint: string, target: string];

const COMMAND_ONLY = ['conf', 'propertiesFile', 'json', 'format', 'inputOption'];

export async function run(terminal: Terminal, [job, ...args]: readonly [string, ...string[]], flags: Flags) {
  const { runJob } = await import('../user-code/run-job.js');
  await runJob(job, { config: await configOf(flags), args }, terminal.output);
}

export async function demo(terminal: Terminal, _: unknown, flags: Flags) {
  const { runDemo } = await import('./demo.js');
  const config = await configOf(flags);
  await untilStopped((signal) => runDemo(config, terminal, signal));
}

export async function inspect(terminal: Terminal, [checkpoint]: Places, flags: Flags<{ json?: true }>) {
  const tools = await import('../tools/inspect.js');
  const found = await asTool(terminal, flags, (options) => tools.inspect(checkpoint, options));
  await terminal.printLines(
    flags.json ? jsonLines(found) : (await import('./inspection-text.js')).inspectionLines(found),
  );
}

export async function read(terminal: Terminal, [checkpoint]: Places, flags: RowFlags & Omit<ReadOptions, 'key'>) {
  const { readText } = await import('./row-text.js');
  await printRows(terminal, flags, (options) => readText(checkpoint, flags.format, options));
}

export async function changes(terminal: Terminal, [checkpoint]: Places, flags: RowFlags & ChangesOptions) {
  const { from, to = from } = flags;
  if (to < from)
    throw new UsageError(`--to ${to} is before --from ${from}. Changes go from an older batch to a newer one.`);
  const { changesText } = await import('./row-text.js');
  await printRows(terminal, flags, (options) => changesText(checkpoint, flags.format, { ...options, from }));
}

export async function verify(terminal: Terminal, [checkpoint]: Places, flags: Flags<{ json?: true }>) {
  const tools = await import('../tools/verify.js');
  const found = await asTool(terminal, flags, (options) => tools.verify(checkpoint, options));
  const { ok, problems, lastWholeBatchId: last } = found;
  const none = ok ? 'No batch is committed yet.' : 'No committed batch is whole.';
  const whole = last === null ? none : `The last whole batch is ${last}.`;
  const printed = terminal.printLines(
    flags.json ? jsonLines(found) : [...problems, ok ? `No problems found. ${whole}` : whole],
  );
  if (ok) return printed;
  // A closed pipe must not hide the verdict.
  await printed.catch(() => undefined);
  const { recoveryAdvice } = await import('@statekeep/engine/for-tools');
  // They may hold secrets, so they are not repeated.
  const settings = (flags.conf ?? flags.propertiesFile) === undefined ? '' : ' Give that command these settings too.';
  const remedy = ` ${recoveryAdvice(checkpoint, last ?? undefined)}${settings}`;
  throw new Error(`Found ${problems.length} ${problems.length === 1 ? 'problem' : 'problems'}.${remedy}`);
}

export async function savepoint(terminal: Terminal, places: Places, flags: Flags<{ set?: string[] }>) {
  const set = flags.set && Object.fromEntries(pairsOf('--set', flags.set));
  const tools = await import('../tools/savepoint.js');
  await asCopier(terminal, flags, (options) => tools.savepoint(...places, { ...options, set }));
}

export async function write(
  terminal: Terminal,
  places: readonly string[],
  flags: Flags<{ input: string; inputOption?: string[] }>,
) {
  const [target, checkpoint] = places.toReversed();
  if (target === undefined) throw new UsageError("missing required argument 'target'");
  const given = { input: flags.input, inputOptions: inputOptionsOf(flags.inputOption) };
  const tools = await import('../tools/write.js');
  await asCopier(terminal, flags, (options) => tools.write(checkpoint, target, { ...options, ...given }));
}

export async function rescale(terminal: Terminal, places: Places, flags: Flags<{ partitions: number }>) {
  const tools = await import('../tools/rescale.js');
  await asCopier(terminal, flags, (options) => tools.rescale(...places, { ...options, partitions: flags.partitions }));
}

export async function migrate(
  terminal: Terminal,
  places: Places,
  flags: Flags<{ to?: string[]; transform?: string; stateFormat?: number }>,
) {
  if ((flags.to ?? flags.transform ?? flags.stateFormat) === undefined)
    throw new UsageError('migrate needs --transform, --to or --state-format.');
  const to = flags.to && Object.fromEntries(pairsOf('--to', flags.to));
  const tools = await import('../tools/migrate.js');
  await asCopier(terminal, flags, (options) => tools.migrate(...places, { ...options, to }));
}

async function asTool<T>(terminal: Terminal, flags: Flags, tool: (options: ToolOptions) => Promise<T>): Promise<T> {
  const config = await configOf(flags);
  const options = Object.fromEntries(Object.entries(flags).filter(([name]) => !COMMAND_ONLY.includes(name)));
  const onWarning = (message: string) => terminal.note(`statekeep: warning: ${message}`);
  return untilStopped((signal) =>
    tool({ ...options, config, signal, onWarning, onProgress: (progress) => terminal.progress(progress) }),
  );
}

async function asCopier(
  terminal: Terminal,
  flags: Flags,
  tool: (options: ToolOptions) => Promise<Copy>,
): Promise<void> {
  // With memory to spare V8 lets garbage grow to four times the live heap, and a copy has two databases open beside it.
  v8.setFlagsFromString('--heap-growing-percent=70');
  const { location, backend, batchId } = await asTool(terminal, flags, tool);
  terminal.note(`Wrote ${location}, for ${backend}. A query goes on from it with batch ${batchId + 1}.`);
}

async function printRows(
  terminal: Terminal,
  flags: RowFlags,
  textOf: (options: ReadOptions) => AsyncIterable<string>,
): Promise<void> {
  const { KeyText } = await import('../tools/steps/key-filter.js');
  const [key, prefix] = [flags.key, flags.prefix].map((text) => (text === undefined ? undefined : new KeyText(text)));
  await asTool(terminal, flags, async (options) => {
    for await (const text of textOf({ ...options, key, prefix })) if (text !== '') await terminal.print(text);
  });
}

function inputOptionsOf(texts: readonly string[] | undefined): Record<string, unknown> {
  const pairs = pairsOf('--input-option', texts);
  const columns = pairs.flatMap(([key, type]) =>
    key.startsWith('columns.') ? [[key.slice('columns.'.length), type]] : [],
  );
  const others = pairs
    .filter(([key]) => !key.startsWith('columns.'))
    .map(([key, text]) => {
      if (key === 'header' && /^\d+$/.test(text)) return [key, Number(text)];
      return [key, key === 'header' || key === 'select' ? text.split(',') : text];
    });
  return Object.fromEntries([...others, ['columns', Object.fromEntries(columns)]]) as Record<string, unknown>;
}

function jsonLines(report: object): string[] {
  return JSON.stringify(report, undefined, 2).split('\n');
}
