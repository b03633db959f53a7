import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { PAGES, ROOT, samplesOf } from './pages';

const run = promisify(execFile);

const SAMPLES = PAGES.flatMap(samplesOf);
const WRONG = { page: 'wrong', line: 1, code: `import { stream } from '@statekeep/engine';\nstream('text');\n` };

const folder = mkdtempSync(path.join(tmpdir(), 'statekeep-samples-'));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

const nameOf = ({ page, line }) => `${page.replaceAll('/', '-')}-${line}`;

/** What the compiler said, a line each. */
let complaints: string[];

beforeAll(async () => {
  // The samples see the build, as a user would: each package by its name, the root one too.
  mkdirSync(path.join(folder, 'samples/node_modules'), { recursive: true });
  symlinkSync(path.join(ROOT, 'node_modules'), path.join(folder, 'node_modules'));
  symlinkSync(ROOT, path.join(folder, 'samples/node_modules/statekeep'));
  // Blank lines make the compiler's line numbers the page's.
  for (const sample of [...SAMPLES, WRONG])
    writeFileSync(path.join(folder, 'samples', `${nameOf(sample)}.mts`), '\n'.repeat(sample.line) + sample.code);

  const compilerOptions = { strict: true, module: 'node20', target: 'es2023', types: ['node'], skipLibCheck: true };
  writeFileSync(path.join(folder, 'samples/tsconfig.json'), JSON.stringify({ compilerOptions, include: ['*.mts'] }));
  const tsc = [require.resolve('typescript/bin/tsc'), '--pretty', 'false'];
  const { stdout } = await run(process.execPath, tsc, { cwd: path.join(folder, 'samples') }).catch(
    (failure) => failure,
  );
  complaints = stdout.split(/\n(?! )/).filter(Boolean);
}, 300_000);

test('every sample compiles under strict TypeScript, and a wrong one does not', () => {
  expect(complaints).toEqual([expect.stringMatching(/^wrong-1\.mts\(3,8\): error TS2345/)]);
});

test.each(samplesOf('README.md'))('the sample at line $line of the README runs in an empty folder', async (sample) => {
  const cwd = mkdtempSync(path.join(folder, 'run-'));
  const program = path.join(folder, 'samples', `${nameOf(sample)}.mjs`);
  const { stdout, stderr } = await run(process.execPath, [program], { cwd, env: { ...process.env, TMPDIR: cwd } });
  expect(stderr).toBe('');
  expect(stdout).not.toBe('');
});
