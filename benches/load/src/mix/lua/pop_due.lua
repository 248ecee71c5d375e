-- Removes and returns the earliest job whose time is at most ARGV[1].
local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', ARGV[1], 'LIMIT', 0, 1)[1]
if not due then return false end
redis.call('ZREM', KEYS[1], due)
return due
