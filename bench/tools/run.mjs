// Usage: node bench/tools/run.mjs [keys] [tool...]
// Times each tool as a whole process, on a checkpoint whose RocksDB working copy is gone.
// With STATEKEEP_REDIS_URL it also times a move to that server, and leaves the state there.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { inspect } from '@statekeep/tools';
import { runChild, withFolder } from '../measure.mjs';

const [given = '1000000', ...only] = process.argv.slice(2);
const keys = Number(given);
assert(Number.isSafeInteger(keys) && keys > 0, 'The first argument is the number of keys.');
const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const redisUrl = process.env.STATEKEEP_REDIS_URL;

async function timed(args, outputFile) {
  const output = fs.openSync(outputFile, 'w');
  const started = performance.now();
  const command = ['-r', here('report-usage.cjs'), here('../../packages/tools/dist/bin.js'), ...args];
  const child = spawn(process.execPath, command, { stdio: ['ignore', output, 'pipe', 'pipe'] });
  const [errors, usage, [status]] = await Promise.all([text(child.stderr), text(child.stdio[3]), once(child, 'close')]);
  fs.closeSync(output);
  assert.equal(status, 0, errors);
  return { seconds: (performance.now() - started) / 1000, ...JSON.parse(usage) };
}

async function countLines(file) {
  let lines = 0;
  for await (const piece of fs.createReadStream(file))
    for (let at = piece.indexOf(10); at >= 0; at = piece.indexOf(10, at + 1)) lines++;
  return lines;
}

await withFolder(async (folder) => {
  const [source, target, localDir, rows, other] = ['source', 'target', 'local', 'rows.jsonl', 'output'].map((name) =>
    path.join(folder, name),
  );
  const { lastBatchId } = await runChild('tools/build.mjs', { keys, checkpointLocation: source, localDir });
  fs.rmSync(localDir, { recursive: true });

  const tools = {
    inspect: ['inspect', source],
    read: ['read', source, '--format', 'jsonl'],
    changes: ['changes', source, '--from', String(Math.max(lastBatchId - 9, 0)), '--format', 'jsonl'],
    verify: ['verify', source],
    savepoint: ['savepoint', source, target],
    write: ['write', source, target, '--input', rows],
    rescale: ['rescale', source, target, '--partitions', '7'],
    'rescale-200': ['rescale', source, target, '--partitions', '200'],
    transform: ['migrate', source, target, '--transform', here('add-field.mjs')],
    ...(redisUrl && {
      'to-redis': ['migrate', source, target, '--to', 'providerClass=redis', `redis.url=${redisUrl}`],
    }),
  };
  const isWanted = (name) => only.length === 0 || only.includes(name) || (name === 'read' && only.includes('write'));

  console.log(`| Tool, ${keys.toLocaleString('en')} keys | Seconds | CPU seconds | Peak MiB |\n|---|--:|--:|--:|`);
  for (const [name, args] of Object.entries(tools).filter(([name]) => isWanted(name))) {
    const { seconds, cpuSeconds, peakMiB } = await timed(
      [...args, '--conf', `rocksdb.localDir=${localDir}`],
      name === 'read' ? rows : other,
    );
    if (name === 'read') assert.equal(await countLines(rows), keys);
    if (args.includes(target)) {
      const { operators } = await inspect(target, { config: { 'redis.url': redisUrl } });
      assert.equal(operators[0].stores[0].numKeys, keys);
      fs.rmSync(target, { recursive: true });
    }
    console.log(`| ${name} | ${seconds.toFixed(1)} | ${cpuSeconds.toFixed(1)} | ${peakMiB.toFixed(0)} |`);
  }
});
