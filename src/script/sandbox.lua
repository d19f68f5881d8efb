-- Builds the world that scripts see, out of a fresh Lua state.
--
-- Every table that scripts share is frozen. Nothing is left that reaches a file, a process, bytecode, an environment
-- or a finalizer.
--
-- The chunk gets the libraries written in Rust, and the function that freezes a table.
local libraries, freeze = ...

local globals = _G

local function keep_only(source, names)
  local is_kept = {}
  for name in names:gmatch("%S+") do
    is_kept[name] = true
  end
  for name in pairs(source) do
    if not is_kept[name] then
      source[name] = nil
    end
  end
end

keep_only(string, "byte char find format gfind gmatch gsub len lower match rep reverse sub upper")
keep_only(globals, [[
  _G _VERSION assert collectgarbage coroutine error gcinfo getmetatable ipairs loadstring math next pairs pcall
  rawequal rawget rawset select setmetatable string table tonumber tostring type unpack xpcall
]])

for name, library in pairs(libraries) do
  globals[name] = library
end
globals.server = globals.redis

setmetatable(globals, {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
})

freeze(getmetatable(globals))
freeze(getmetatable(""))
for _, value in pairs(globals) do
  if type(value) == "table" then
    freeze(value)
  end
end
