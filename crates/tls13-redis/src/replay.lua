-- KEYS: the shard's `since` and `checked`; and, for a hello, its record.
-- ARGV: the milliseconds for which the shard may go unchecked (0 for no limit); and, for a hello,
-- the first and the last millisecond at which any server can accept it (0 for no last), the
-- freshness window, and the overlap of two primaries to allow for.
-- For a hello the result is 1 if it is certainly new. Otherwise it is Redis's ID and `since`.

-- Redis changes its replication ID when it makes or frees a backlog, which loses nothing. A spell
-- as a replica can lose records, and leaves a second replication ID. Only freeing the backlog
-- clears that, over a second later. So within a second of a check, the two can be told apart.
local SHORTEST_BACKLOG_LIFE = 1000

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function field(section, name)
    return string.match(section, '\n' .. name .. ':(%S+)')
end

local replication = redis.pcall('INFO', 'replication')
if type(replication) ~= 'string' then
    return redis.error_reply('UNUSABLE it denies INFO, so lost records would go unseen; add +info to the ACL')
end
if field(replication, 'role') ~= 'master' then
    return redis.error_reply('READONLY it is a replica')
end
local history = field(replication, 'master_replid')

local stored = redis.call('MGET', KEYS[1], KEYS[2])
local id, since = string.match(stored[1] or '', '^(%S+) (%d+)$')
local marker, checked, origin = string.match(stored[2] or '', '^(%S+ %d+) (%d+) (%a+)$')
since = tonumber(since)
-- A server of release 0.1.0 rewrites `since` alone, which makes `checked` void.
local unchecked_for = marker == stored[1] and now - checked or math.huge
local is_cluster = ARGV[1] ~= '0'
-- A slot may have been on another node, and lost records there, while nobody looked.
local has_lapsed = is_cluster and unchecked_for > tonumber(ARGV[1])

-- A primary's replication ID changes at each restart and promotion, so a hello need ask no more.
if not KEYS[3] or unchecked_for == math.huge or has_lapsed or string.sub(id, -#history) ~= history then
    local memory = redis.call('INFO', 'memory')
    if field(memory, 'maxmemory') ~= '0' and field(memory, 'maxmemory_policy') ~= 'noeviction' then
        redis.call('DEL', KEYS[1])
        return redis.error_reply('UNUSABLE it may evict keys; set maxmemory-policy to noeviction')
    end

    local run = field(redis.call('INFO', 'server'), 'run_id')
    local current = run .. '-' .. history
    local was_replica = field(replication, 'second_repl_offset') ~= '-1'
    local is_backlog_change = id and string.sub(id, 1, #run) == run and not was_replica
        and unchecked_for < SHORTEST_BACKLOG_LIFE
    if has_lapsed or (id ~= current and not is_backlog_change) then
        since = now
        origin = (id or was_replica or is_cluster) and 'takeover' or 'empty'
    elseif unchecked_for == math.huge then
        origin = was_replica and 'takeover' or 'empty'
    end
    id = current
    marker = string.format('%s %.0f', id, since)
    -- This write also finds out whether Redis is full, or short of replicas.
    redis.call('MSET', KEYS[1], marker, KEYS[2], string.format('%s %.0f %s', marker, now, origin))
end
if not KEYS[3] then
    return { id, since }
end

local first, last, window = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
-- After a takeover, the old primary may go on accepting hellos for a while.
local known_since = origin == 'empty' and since or since + ARGV[5]
if first <= known_since or now < since + window or now < first or (last > 0 and now >= last) then
    return 0
end
if last > 0 then
    return redis.call('SET', KEYS[3], 1, 'NX', 'PXAT', ARGV[3]) and 1 or 0
end
return redis.call('SET', KEYS[3], 1, 'NX') and 1 or 0
