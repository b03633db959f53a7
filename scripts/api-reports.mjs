// Compares each entry point of each built package with its report in api/. With --update, it writes the reports instead.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import path from 'node:path';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const root = path.dirname(import.meta.dirname);
const [committed, current] = ['api', '.cache/api'];
process.chdir(root);

function entryPointsOf(home) {
  const manifest = path.join(root, home, 'package.json');
  const { name, exports } = JSON.parse(readFileSync(manifest, 'utf8'));
  return Object.entries(exports)
    .filter(([, { types }]) => types !== undefined)
    .map(([subpath, { types }]) => ({
      manifest,
      declarations: path.join(root, home, types),
      report: path.posix.join(path.posix.basename(name), subpath).replaceAll('/', '-'),
    }));
}

function configOf({ manifest, declarations, report }) {
  return ExtractorConfig.prepare({
    packageJsonFullPath: manifest,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: declarations,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { extends: './tsconfig.base.json', include: [], files: [declarations] } },
      apiReport: {
        enabled: true,
        reportFileName: report,
        reportFolder: path.join(root, current),
        reportTempFolder: path.join(root, current),
        // A type that is not exported is still part of the API if an export uses it.
        includeForgottenExports: true,
      },
      messages: { compilerMessageReporting: { default: { logLevel: 'error' } } },
    },
  });
}

rmSync(current, { recursive: true, force: true });
mkdirSync(current, { recursive: true });

const entryPoints = ['.', ...readdirSync('packages').map((name) => `packages/${name}`)].flatMap(entryPointsOf);
const configs = entryPoints.map(configOf);
// One program for all, which saves reading Node's types for each.
const compilerState = CompilerState.create(configs[0], {
  additionalEntryPoints: entryPoints.map(({ declarations }) => declarations),
});
for (const config of configs) {
  const { succeeded } = Extractor.invoke(config, {
    compilerState,
    localBuild: true,
    messageCallback: (message) => void (message.handled = message.logLevel === 'info'),
  });
  if (!succeeded) throw new Error(`API Extractor failed on ${config.mainEntryPointFilePath}.`);
}

if (process.argv.includes('--update')) {
  rmSync(committed, { recursive: true, force: true });
  cpSync(current, committed, { recursive: true });
} else if (
  spawnSync('git', ['--no-pager', 'diff', '--no-index', committed, current], { stdio: 'inherit' }).status !== 0
) {
  console.error('The API differs from its reports in api/. If that is meant, run `npm run api` and commit them.');
  process.exitCode = 1;
}
