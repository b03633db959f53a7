/** For `--help`, by command. */
export const EXAMPLES = {
  statekeep: [
    'demo',
    'inspect checkpoint',
    'read checkpoint --format csv',
    'rescale checkpoint wider --partitions 16',
    'help write',
  ],
  run: [
    'run job.mjs --conf providerClass=rocksdb --conf checkpointLocation=checkpoint',
    'run job.mjs --properties-file spark-defaults.conf -- flights/',
  ],
  demo: ['demo', 'demo --conf providerClass=redis --conf redis.port=6380'],
  inspect: ['inspect checkpoint', 'inspect s3://bucket/checkpoint --json'],
  read: [
    'read checkpoint --prefix LAX',
    'read checkpoint --batch 12 --operator 1 --format jsonl > state.jsonl',
    "read spark-checkpoint --key-schema 'word STRING' --value-schema 'count BIGINT'",
  ],
  changes: ['changes checkpoint --from 10 --to 12', 'changes checkpoint --from 10 --key LAX-PHX --format jsonl'],
  verify: ['verify checkpoint', 'verify checkpoint --json'],
  savepoint: [
    'savepoint checkpoint before-upgrade',
    'savepoint checkpoint rolled-back --batch 12 --set stateExpirySecs=3600',
    'savepoint checkpoint offsets-only --exclude-state',
    'savepoint checkpoint mended --reset-watermark 2024-01-31T12:00:00Z',
    'savepoint checkpoint mended --reset-time',
  ],
  write: ['write checkpoint mended --input state.jsonl', 'write new-checkpoint --input totals.csv --partitions 8'],
  rescale: ['rescale checkpoint wider --partitions 16'],
  migrate: [
    'migrate checkpoint evolved --transform add-field.mjs',
    'migrate checkpoint on-redis --to providerClass=redis redis.host=localhost',
    'migrate spark-checkpoint format-2 --state-format 2',
  ],
} as const;
