-- What the scripts of a queue have in common.
local call = redis.call
local wait, active, delayed, completed, stalled = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local meta, counter, events, marker, prioritized = KEYS[6], KEYS[7], KEYS[8], KEYS[9], KEYS[10]
local prefix, now, options = ARGV[1], ARGV[2], cmsgpack.unpack(ARGV[3])

local function emit(event, id, ...)
  call('XADD', events, '*', 'event', event, 'jobId', id, ...)
end

local function trimEvents()
  call('XTRIM', events, 'MAXLEN', '~', call('HGET', meta, 'maxEvents') or 1000)
end

local function isOpen()
  local state = call('HMGET', meta, 'paused', 'concurrency')
  return not state[1] and (not state[2] or call('LLEN', active) < tonumber(state[2]))
end

-- Locks the next job, and returns its id and its fields.
local function takeNext()
  if not isOpen() then return false end
  for _, id in ipairs(call('ZRANGEBYSCORE', delayed, 0, now, 'LIMIT', 0, 1000)) do
    call('ZREM', delayed, id)
    call('LPUSH', wait, id)
  end
  local id = call('RPOPLPUSH', wait, active) or call('ZPOPMIN', prioritized)[1]
  if not id then return false end
  local job = prefix .. id
  call('SET', job .. ':lock', options.token, 'PX', options.lockDuration)
  emit('active', id, 'prev', 'waiting')
  call('HSET', job, 'processedOn', now)
  call('HINCRBY', job, 'started', 1)
  call('ZADD', marker, 0, 0)
  return {id, call('HGETALL', job)}
end

