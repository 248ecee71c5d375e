-- Adds a job whose data is ARGV[4].
if options.parent and call('EXISTS', options.parent) == 0 then
  return redis.error_reply('the parent is missing')
end
local id = call('INCR', counter) .. ''
call('HSET', prefix .. id, 'name', options.name, 'data', ARGV[4], 'opts', cjson.encode(options),
  'timestamp', now, 'delay', 0, 'priority', 0)
emit('added', id, 'name', options.name)
call('LPUSH', wait, id)
if isOpen() then call('ZADD', marker, 0, 0) end
emit('waiting', id)
trimEvents()
return id
