import { readFileSync } from 'node:fs';
import path from 'node:path';
import { Command, Option } from 'commander';
import type * as Actions from './actions';
import { EXAMPLES } from './examples';
import type { Terminal } from './terminal';
import { repeated, time, wholeNumber } from './values';

const CHECKPOINT = "a checkpoint's folder or URL, Statekeep's or Spark's";
const TARGET = 'the folder or URL of the new checkpoint, which must not exist';

/** The commands and their flags. What a command does is loaded when it runs, so that start-up stays quick. */
export function buildProgram(terminal: Terminal): Command {
  const { version } = JSON.parse(readFileSync(path.join(__dirname, '../../package.json'), 'utf8')) as {
    version: string;
  };
  const program = new Command('statekeep')
    .description('Runs streaming jobs, and looks into and changes their state.')
    .version(version)
    .exitOverride()
    .configureOutput({
      outputError: (text) =>
        terminal.note(
          text
            .trim()
            .replace(/^error/, 'statekeep')
            .replaceAll('\n', ' '),
        ),
    })
    .addHelpText('after', examplesOf('statekeep'));

  const command = (name: keyof typeof Actions, summary: string) =>
    program
      .command(name)
      .description(summary)
      .option('--conf <key=value>', 'a setting; may be repeated', repeated)
      .option('--properties-file <file>', 'settings in the syntax of spark-defaults.conf')
      .addHelpText('after', examplesOf(name))
      .action(async function (this: Command) {
        const actions = await import('./actions.js');
        await actions[name](terminal, this.args as never, this.opts<never>());
      });
  const tool = (name: keyof typeof Actions, summary: string, checkpoint = '<checkpoint>') =>
    command(name, summary)
      .argument(checkpoint, CHECKPOINT)
      .option('--key-schema <ddl>', "the key's fields, for a Spark checkpoint that holds no schema")
      .option('--value-schema <ddl>', "the value's fields, likewise")
      .option('--operator-name <name>', "Spark's name for the operator's kind, where the checkpoint does not tell");
  const copier = (name: keyof typeof Actions, summary: string) =>
    withBatch(tool(name, summary)).argument('<target>', TARGET);

  command('run', 'Run a job file')
    .argument('<job>', 'a module whose default export starts a query')
    .argument('[args...]', "the job's own, after --");
  command('demo', 'Compute delay statistics for each route of 20,000 real flights');

  withBatch(tool('inspect', "Describe a checkpoint's batches, operators and stores")).option('--json', 'print JSON');
  withFilters(withBatch(tool('read', "Print a store's entries")));
  withFilters(tool('changes', 'Print what batches put, removed and expired'))
    .requiredOption('--from <batch>', 'the first batch', wholeNumber(0))
    .option('--to <batch>', 'the last batch (default: the last committed)', wholeNumber(0));
  tool('verify', 'Look for damage, and name the last batch that is whole').option('--json', 'print JSON');

  copier('savepoint', 'Make a self-contained copy of one batch')
    .option('--exclude-state', "keep only the query's place in its source")
    .option('--reset-source', 'forget the place in the source, to read another from its beginning; the state stays')
    .option('--reset-watermark [time]', 'set the watermark to this time, or forget it; the state stays', time)
    .option('--reset-time [time]', 'take batch time, expiry and timeouts back to this time (default: now)', time)
    .option(
      '--set <key=value>',
      'a setting for queries on the copy that do not set it: expiry, retention, cache or timeout; for Spark, its conf',
      repeated,
    );
  withStore(
    withPlacement(withBatch(tool('write', "Replace or bootstrap a store's entries from a file", '[checkpoint]'))),
  )
    .usage('[options] [checkpoint] <target>')
    .argument('[target]', TARGET)
    .requiredOption('--input <file>', 'JSON Lines or CSV')
    .option('--input-option <key=value>', 'an option of fileSource, such as decimal=, or columns.key=string', repeated)
    .option('--partitions <n>', "the new number of partitions (default: the checkpoint's)", wholeNumber(1));
  withPlacement(copier('rescale', 'Change the number of partitions')).requiredOption(
    '--partitions <n>',
    'the new number',
    wholeNumber(1),
  );
  withStore(withPlacement(copier('migrate', "Change the state's shape, or move it to another backend")))
    .option('--transform <module>', 'maps or drops each entry with its default export')
    .option('--to <key=value...>', 'the settings of the new backend')
    .option('--state-format <n>', "convert Spark's state from format 1 to this one", wholeNumber(1));
  return program;
}

function withBatch(command: Command): Command {
  return command.option('--batch <n>', 'a retained batch (default: the last committed)', wholeNumber(0));
}

function withStore(command: Command): Command {
  return command
    .option('--operator <n>', 'a stateful operator (default: the first)', wholeNumber(0))
    .option('--store <name>', 'one of its stores or variables (default: default, or all variables)');
}

function withFilters(command: Command): Command {
  return withStore(command)
    .option('--partition <n>', 'only this partition', wholeNumber(0))
    .option('--key <key>', 'only this key, as text or JSON')
    .option('--prefix <prefix>', 'only keys that start so')
    .option('--limit <n>', 'at most this many rows', wholeNumber(0))
    .addOption(
      new Option('--format <format>', 'how to print rows').choices(['table', 'jsonl', 'csv']).default('table'),
    );
}

function withPlacement(command: Command): Command {
  return command.option(
    '--partition-columns <a,b>',
    "the key's fields that Spark hashes, where they cannot be found out",
    (text) => text.split(',').map((name) => name.trim()),
  );
}

function examplesOf(name: keyof typeof EXAMPLES): string {
  return `\nExamples:\n${EXAMPLES[name].map((example) => `  statekeep ${example}`).join('\n')}`;
}
