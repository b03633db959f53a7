import { createHash } from 'node:crypto';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** The version of the layout in docs/redis.md. */
const FORMAT = 1;
/** A read stops at about this size, and the client asks again for the rest. */
const MAX_REPLY_BYTES = 4 * 1024 * 1024;
/** How many values a read fetches between two looks at its size. */
export const READ_STEP = 100;
/** What a write returns, having changed nothing, if the server lacks the write that it builds on. */
export const PRIOR_MISSING = -1;

/** Unless its flags say otherwise, a full or read-only server refuses a script before it starts, never half way. */
function script(flags: '' | 'no-writes' | 'allow-oom', body: string): Script {
  const source = `#!lua${flags && ` flags=${flags}`}\n${body}`;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

// KEYS are the head and then, if a script uses them, the four tables of one generation.
// The head records the size of each table, so one that was evicted or deleted is an error, not an empty table.
const PRELUDE = `
local HEAD, ENTRIES, ORDER, EXPIRY, HISTORY = unpack(KEYS, 1, 5)
local format, head, sequence, serial = unpack(redis.call('HMGET', HEAD, 'format', 'head', 'sequence', 'serial'))
local unsupported = format and format ~= '${FORMAT}'
head, sequence, serial = head or '', sequence or '0', tonumber(serial or 0)

local function field(key) return string.match(key, '}:([^}]*)$') end
local function size(key) return redis.call((key == ORDER or key == EXPIRY) and 'ZCARD' or 'HLEN', key) end

local function damage(...)
  for _, key in ipairs({ ... }) do
    local recorded, found = tonumber(redis.call('HGET', HEAD, field(key)) or 0), size(key)
    if found ~= recorded then
      return redis.error_reply('STATEKEEP_DAMAGE ' .. key .. ' has ' .. found .. ' rows in place of ' .. recorded ..
        ', so it was evicted or changed by something else')
    end
  end
end
`;

// Each read returns the head and its sequence first.
const READER = `${PRELUDE}
if unsupported then
  return redis.error_reply('STATEKEEP_FORMAT it is stored in layout ' .. format .. ', and this release reads layout ${FORMAT}')
end
local reply, bytes = { head, sequence }, 0

local function fetch(key, ...)
  reply[#reply + 1] = cmsgpack.pack(redis.call('HMGET', key, ...))
  bytes = bytes + #reply[#reply]
  return bytes < ${MAX_REPLY_BYTES}
end
`;

export const READ_HEAD = script('no-writes', `${READER} return reply`);

/** Then returns the names of the head's fields. */
export const READ_FIELDS = script(
  'no-writes',
  `${READER} return { head, sequence, cmsgpack.pack(redis.call('HKEYS', HEAD)) }`,
);

/** Returns an error if a table is damaged. */
export const CHECK = script('no-writes', `${READER} return damage(ENTRIES, ORDER, EXPIRY, HISTORY) or reply`);

/** ARGV: the table, then packs of keys. Returns a pack of values for each, or for the first few. */
export const GET = script(
  'no-writes',
  `${READER}
local key = ARGV[1] == 'history' and HISTORY or ENTRIES
local damaged = damage(key)
if damaged then return damaged end
for i = 2, #ARGV do
  if not fetch(key, cmsgpack.unpack(ARGV[i])) then break end
end
return reply`,
);

/** ARGV: the table, then the arguments of ZRANGE. Returns a pack of keys and, for entries, packs of values for all or the first few. */
export const SCAN = script(
  'no-writes',
  `${READER}
local index = ARGV[1] == 'expiry' and EXPIRY or ORDER
local damaged = damage(index, ENTRIES)
if damaged then return damaged end
local keys = redis.call('ZRANGE', index, unpack(ARGV, 2))
reply[3] = cmsgpack.pack(keys)
if index == EXPIRY then return reply end
for i = 1, #keys, ${READ_STEP} do
  if not fetch(ENTRIES, unpack(keys, i, math.min(i + ${READ_STEP - 1}, #keys))) then break end
end
return reply`,
);

// ARGV: the expected head, the new head, its sequence, this write's serial, the serial of the write that it builds on,
// then pairs of an operation and a pack. KEYS after the fifth are to be deleted.
const WRITE = `${PRELUDE}
local expected, newHead, newSequence, newSerial, priorSerial = unpack(ARGV, 1, 5)

if unsupported then return 0 end
if head == newHead and serial >= tonumber(newSerial) then
  -- A copy of a write that has been applied. Writing something makes a WAIT on this connection cover the original.
  redis.call('HSET', HEAD, 'format', '${FORMAT}')
  return 1
end
if head ~= expected then return 0 end
if serial < tonumber(priorSerial) then return ${PRIOR_MISSING} end

-- Redis does not roll a script back, so all that could fail is tried before the first change.
local changed = #ARGV > 5 and { ENTRIES, ORDER, EXPIRY, HISTORY } or {}
local damaged = damage(unpack(changed))
if damaged then return damaged end
for _, command in ipairs({ 'HSET', 'HDEL', 'ZADD', 'ZREM', 'UNLINK' }) do
  if not redis.acl_check_cmd(command, HEAD, HEAD, HEAD) then
    return redis.error_reply('NOPERM this user may not run ' .. command)
  end
end

local operations = {
  ['+entries'] = function(pack)
    if redis.call('HSET', ENTRIES, cmsgpack.unpack(pack)) == 0 then return end
    local items = { cmsgpack.unpack(pack) }
    for i = 1, #items, 2 do items[i], items[i + 1] = '0', items[i] end
    redis.call('ZADD', ORDER, unpack(items))
  end,
  ['-entries'] = function(pack)
    redis.call('HDEL', ENTRIES, cmsgpack.unpack(pack))
    redis.call('ZREM', ORDER, cmsgpack.unpack(pack))
  end,
  ['+expiry'] = function(pack) redis.call('ZADD', EXPIRY, cmsgpack.unpack(pack)) end,
  ['-expiry'] = function(pack) redis.call('ZREM', EXPIRY, cmsgpack.unpack(pack)) end,
  ['+history'] = function(pack) redis.call('HSET', HISTORY, cmsgpack.unpack(pack)) end,
  ['-history'] = function(pack) redis.call('HDEL', HISTORY, cmsgpack.unpack(pack)) end,
}
for i = 6, #ARGV, 2 do operations[ARGV[i]](ARGV[i + 1]) end
for _, key in ipairs(changed) do redis.call('HSET', HEAD, field(key), size(key)) end

for i = 6, #KEYS do
  redis.call('UNLINK', KEYS[i])
  redis.call('HDEL', HEAD, field(KEYS[i]))
end
redis.call('HSET', HEAD, 'format', '${FORMAT}', 'head', newHead, 'sequence', newSequence, 'serial', newSerial)
return 1`;

export const WRITE_IF_ROOM = script('', WRITE);
export const WRITE_EVEN_IF_FULL = script('allow-oom', WRITE);

/** KEYS: the hash of stores. ARGV: a store. Unlike SADD, HSET is a write even if nothing changes, so WAIT covers it. */
export const REGISTER = script('allow-oom', `redis.call('HSET', KEYS[1], ARGV[1], '') return 1`);

export const LIST_STORES = script('no-writes', `return redis.call('HKEYS', KEYS[1])`);
