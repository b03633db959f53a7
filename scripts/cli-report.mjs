// The commands, arguments and flags of the built `statekeep` command, without their help texts.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);

function argumentOf(argument) {
  const name = argument.name() + (argument.variadic ? '...' : '');
  return argument.required ? `<${name}>` : `[${name}]`;
}

function flagOf({ flags, mandatory, argChoices, defaultValue }) {
  const notes = [
    mandatory && 'required',
    argChoices && `one of ${argChoices.join(', ')}`,
    defaultValue !== undefined && `by default ${defaultValue}`,
  ].filter(Boolean);
  return `- \`${flags}\`${notes.length > 0 ? `: ${notes.join('; ')}` : ''}`;
}

function sectionsOf(command, parents = []) {
  const names = [...parents, [command.name(), ...command.aliases()].join('|')];
  const usage = [...names, ...command.registeredArguments.map(argumentOf)].join(' ');
  const help = command.createHelp();
  // The first has the hidden ones, and the second what Commander adds by itself.
  const flags = new Set([...command.options, ...help.visibleOptions(command)].map(flagOf));
  const commands = new Set([...command.commands, ...help.visibleCommands(command)]);
  return [[`\`${usage}\``, [...flags].sort()], ...[...commands].flatMap((one) => sectionsOf(one, names))];
}

/** Pairs of a heading and its lines. */
export function cliReport() {
  return sectionsOf(require('../packages/tools/dist/cli/program.js').buildProgram());
}
