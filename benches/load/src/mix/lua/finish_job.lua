-- Completes the job ARGV[4] with the result ARGV[5], drops old jobs, and takes the next.
local id = ARGV[4]
local job = prefix .. id
if call('EXISTS', job) == 0 or call('SCARD', job .. ':dependencies') > 0 then
  return redis.error_reply('the job cannot finish')
end
if call('GET', job .. ':lock') ~= options.token or call('LREM', active, -1, id) == 0 then
  return redis.error_reply('the worker has lost the job')
end
call('DEL', job .. ':lock')
call('SREM', stalled, id)
local parent = call('HMGET', job, 'parentKey', 'deduplicationId')[1]
if parent then call('SREM', parent .. ':dependencies', job) end
call('HINCRBY', job, 'attempts', 1)
call('ZADD', completed, id, id)
call('HSET', job, 'returnvalue', ARGV[5], 'finishedOn', now)
for _, old in ipairs(call('ZREVRANGE', completed, options.keep, -1)) do
  call('DEL', prefix .. old, prefix .. old .. ':logs', prefix .. old .. ':dependencies')
end
call('ZREMRANGEBYRANK', completed, 0, -options.keep - 1)
trimEvents()
emit('completed', id, 'returnvalue', ARGV[5], 'prev', 'active')
return takeNext()
