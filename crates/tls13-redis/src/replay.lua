-- KEYS: the time since which nothing has been lost; and, for a check, the ClientHello's record.
-- ARGV: Redis's ID; and, for a check, the first and the last millisecond at which any server
-- can accept the ClientHello (0 for no last), and the freshness window.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local id, since = string.match(redis.call('GET', KEYS[1]) or '', '^(%S+) (%d+)$')
if id ~= ARGV[1] then
    redis.call('SET', KEYS[1], string.format('%s %.0f', ARGV[1], now))
    return 0
end
if not KEYS[2] then
    return 0
end

since = tonumber(since)
local first, last, window = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
if first <= since or now < since + window or now < first or (last > 0 and now >= last) then
    return 0
end
if last > 0 then
    return redis.call('SET', KEYS[2], 1, 'NX', 'PXAT', ARGV[3]) and 1 or 0
end
return redis.call('SET', KEYS[2], 1, 'NX') and 1 or 0
