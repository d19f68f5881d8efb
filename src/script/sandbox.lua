-- Builds the world that scripts see, out of a fresh Lua state.
--
-- Scripts never hold a shared table, only an empty view whose metatable forwards reads and refuses
-- writes. Nothing is offered that reaches a file, a process, bytecode, an environment or a finalizer.
--
-- The chunk gets the libraries written in Rust and the host's helpers. It returns the environment,
-- the function that runs a script, and the real globals and `redis` table for the host to fill.
local libraries, host = ...

local error, next, pcall, rawget, rawset = error, next, pcall, rawget, rawset
local setmetatable, tonumber, tostring, type, xpcall = setmetatable, tonumber, tostring, type, xpcall
local plain_error, position, is_killed = host.plain_error, host.position, host.is_killed

local READ_ONLY = "Attempt to modify a readonly table"
local behind, faces = {}, {}

local function refuse()
  error(READ_ONLY, 2)
end

local function view(real)
  local face = setmetatable({}, { __index = real, __newindex = refuse, __metatable = false })
  behind[face], faces[#faces + 1] = real, face
  return face
end

local function pick(source, names)
  local picked = {}
  for name in names:gmatch("%S+") do
    picked[name] = source[name]
  end
  return picked
end

local globals = pick(_G, "_VERSION assert error gcinfo getmetatable ipairs next rawequal select tonumber tostring type")
globals.loadstring = host.loadstring

function globals.rawset(target, key, value)
  if behind[target] then
    error(READ_ONLY, 2)
  end
  return rawset(target, key, value)
end

function globals.rawget(target, key)
  return rawget(behind[target] or target, key)
end

function globals.setmetatable(target, metatable)
  if behind[target] then
    error(READ_ONLY, 2)
  end
  return setmetatable(target, metatable)
end

local function next_in_view(face, key)
  return next(behind[face], key)
end

local pairs = pairs
function globals.pairs(target)
  if behind[target] then
    return next_in_view, target, nil
  end
  return pairs(target)
end

-- Lua's own overflows an int when the indexes are far apart.
local unpack = unpack
function globals.unpack(list, first, last)
  if first ~= nil or last ~= nil then
    local low, high = tonumber(first or 1), tonumber(last or type(list) == "table" and #list)
    if low and high and low > high then
      return
    elseif low and high and not (low > -2 ^ 30 and high < 2 ^ 30) then
      error("too many results to unpack", 2)
    end
  end
  return unpack(list, first, last)
end

-- Stopping or tuning the collector would outlast the script.
local collectgarbage = collectgarbage
function globals.collectgarbage(option)
  if option ~= nil and option ~= "collect" and option ~= "count" and option ~= "step" then
    error("collectgarbage: only 'collect', 'count' and 'step' are allowed", 2)
  end
  return collectgarbage(option)
end

-- The matcher recurses once for each item of a pattern, with no limit of its own.
local function check_pattern(pattern)
  if type(pattern) == "string" and #pattern > 16384 then
    error("pattern too complex", 3)
  end
end

local strings = pick(string, "byte char format len lower rep reverse sub upper")
local find, match, gmatch, gsub = string.find, string.match, string.gmatch, string.gsub
function strings.find(text, pattern, start, plain)
  if not plain then
    check_pattern(pattern)
  end
  return find(text, pattern, start, plain)
end
function strings.match(text, pattern, start)
  check_pattern(pattern)
  return match(text, pattern, start)
end
function strings.gmatch(text, pattern)
  check_pattern(pattern)
  return gmatch(text, pattern)
end
function strings.gsub(text, pattern, replacement, most)
  check_pattern(pattern)
  return gsub(text, pattern, replacement, most)
end
strings.gfind = strings.gmatch

-- A script that is being killed may not catch that.
local function caught(ok, ...)
  if ok then
    return ok, ...
  end
  local problem = plain_error((...))
  if is_killed() then
    error(problem, 0)
  end
  return false, problem
end

local function caught_as_text(ok, ...)
  local problem = ...
  if not ok and type(problem) == "table" and type(rawget(problem, "err")) == "string" then
    return false, problem.err
  end
  return ok, ...
end

function globals.pcall(...)
  return caught_as_text(caught(pcall(...)))
end

function globals.xpcall(body, handler)
  return caught(xpcall(body, function(problem)
    if is_killed() then
      return problem
    end
    return handler(plain_error(problem))
  end))
end

local coroutines = pick(coroutine, "create running status wrap yield")
local resume = coroutine.resume
function coroutines.resume(...)
  return caught(resume(...))
end

libraries.string, libraries.coroutine, libraries.table, libraries.math = strings, coroutines, table, math
for name, library in pairs(libraries) do
  globals[name] = view(library)
end
globals.server = globals.redis

local environment = view(globals)
globals._G = environment
setmetatable(globals, {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
})

local string_metatable = getmetatable("")
string_metatable.__index = strings
string_metatable.__metatable = view({ __index = globals.string })

local function locate(problem)
  return { plain_error(problem), position() }
end

local function run(body, keys, arguments)
  local ok, result = xpcall(function()
    if keys then
      return (body(keys, arguments))
    end
    return (body())
  end, locate)
  -- table.insert writes past a metatable, so the views are emptied again.
  for index = 1, #faces do
    local face = faces[index]
    if next(face) ~= nil then
      for key in next, face do
        rawset(face, key, nil)
      end
    end
  end
  return ok, result
end

return environment, run, globals, libraries.redis
