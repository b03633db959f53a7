import { createHash } from 'node:crypto';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** The version of the layout in docs/redis.md. */
const FORMAT = 1;
/** How many values a read fetches between two looks at their size, and so the most that the server holds beyond its reply. */
const READ_STEP = 16;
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
local reply = { head, sequence }
`;

// ARGV starts with the table and the size at which the reply ends. The client asks again for the rest.
const PAGER = `${READER}
local room = tonumber(ARGV[2])

-- Adds a pack of the values of some keys to the reply, as far as there is room.
local function fetch(key, ...)
  local values = redis.call('HMGET', key, ...)
  local pack = cmsgpack.pack(values)
  if #pack > room then
    local count, left = 0, room
    repeat count = count + 1; left = left - #(values[count] or '') until left <= 0 or count == #values
    pack = cmsgpack.pack({ unpack(values, 1, count) })
    room = 0
  end
  reply[#reply + 1] = pack
  room = room - #pack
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

/** Then ARGV has packs of keys. Returns packs of values for all the keys or the first few. */
export const GET = script(
  'no-writes',
  `${PAGER}
local key = ARGV[1] == 'history' and HISTORY or ENTRIES
local damaged = damage(key)
if damaged then return damaged end
for i = 3, #ARGV do
  local keys = { cmsgpack.unpack(ARGV[i]) }
  for from = 1, #keys, ${READ_STEP} do
    fetch(key, unpack(keys, from, math.min(from + ${READ_STEP - 1}, #keys)))
    if room <= 0 then return reply end
  end
end
return reply`,
);

/**
 * Then ARGV has the limit, the bounds as ZRANGE takes them, and REV for a scan in reverse. Returns 1 if rows may follow and
 * else 0, then packs of keys. For entries, each is followed by a pack of their values, which in the last may be for the first few.
 */
export const SCAN = script(
  'no-writes',
  `${PAGER}
local index = ARGV[1] == 'expiry' and EXPIRY or ORDER
local damaged = damage(index, ENTRIES)
if damaged then return damaged end
local left, from = tonumber(ARGV[3]), ARGV[4]
reply[3] = 1
while left > 0 and room > 0 do
  local wanted = math.min(left, ${READ_STEP})
  local keys = redis.call('ZRANGE', index, from, ARGV[5], 'BYLEX', 'LIMIT', 0, wanted, unpack(ARGV, 6))
  if #keys == 0 then reply[3] = 0 break end
  reply[#reply + 1] = cmsgpack.pack(keys)
  room = room - #reply[#reply]
  if index == ORDER then fetch(ENTRIES, unpack(keys)) end
  if #keys < wanted and room > 0 then reply[3] = 0 break end
  left, from = left - #keys, '(' .. keys[#keys]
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
