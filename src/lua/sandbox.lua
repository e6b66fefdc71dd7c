-- Builds the world that scripts see, out of the standard library and the tables that Rust passes.
--
-- Lua 5.1 has no read-only tables, so a script is given sealed ones: empty stand-ins that read from
-- their contents and refuse writes. `sealed` maps each to its contents, for the interpreter's guards.
local sealed, libraries, loader, natives = ...

local is_stopping = natives.is_stopping
math.randomseed, math.random = natives.randomseed, natives.random

local collectgarbage, error, loadstring, pairs = collectgarbage, error, loadstring, pairs
local pcall, setmetatable, type, xpcall = pcall, setmetatable, type, xpcall
local byte, concat, match = string.byte, table.concat, string.match

local function refuse_write()
  error("Attempt to modify a readonly table", 2)
end

local sealed_metatable
local function seal(contents)
  local metatable = { __index = contents, __newindex = refuse_write, __metatable = sealed_metatable }
  local stand_in = setmetatable({}, metatable)
  sealed[stand_in] = contents
  return stand_in, metatable
end
do
  local own
  sealed_metatable, own = seal({})
  own.__metatable = sealed_metatable
end

local strict = {
  __index = function(_, name)
    if type(name) ~= "string" and type(name) ~= "number" then
      error("Second argument to luaProtectedTableError must be a string or number", 2)
    end
    error("Script attempted to access nonexistent global variable '" .. name .. "'", 2)
  end,
}

local globals = {}
for _, name in pairs({
  "_VERSION", "assert", "error", "gcinfo", "getmetatable", "ipairs", "next", "pairs", "pcall",
  "rawequal", "rawget", "rawset", "select", "setmetatable", "tonumber", "tostring", "type", "unpack",
}) do
  globals[name] = _G[name]
end
for _, name in pairs({ "coroutine", "math", "string", "table" }) do
  libraries[name] = _G[name]
end
libraries.os = { clock = os.clock }
for name, library in pairs(libraries) do
  globals[name] = seal(library)
end
getmetatable("").__metatable = seal({ __index = globals.string })

-- The handler of an error that the hook raises would run beyond the hook's reach.
function globals.xpcall(body, handler)
  return xpcall(body, function(failure)
    return is_stopping() or handler(failure)
  end)
end

-- Bytecode is not checked when it loads, and so could do anything.
function globals.loadstring(source, name)
  if type(source) == "string" and byte(source) == 27 then
    return nil, "attempt to load a binary chunk"
  end
  -- The parser does not protect all that it uses from the collector.
  collectgarbage("stop")
  local succeeded, chunk, failure = pcall(loadstring, source, name)
  collectgarbage("restart")
  if not succeeded then
    error(chunk, 2)
  elseif chunk then
    return chunk
  end
  return nil, failure
end

function globals.load(read, name)
  local pieces = {}
  for piece in read do
    if piece == "" then
      break
    end
    pieces[#pieces + 1] = piece
  end
  return globals.loadstring(concat(pieces), name or "=(load)")
end

-- The collector serves every script, so none may stop or tune it.
function globals.collectgarbage(option, size)
  -- Lua reads the option up to a NUL.
  local name = type(option) == "string" and match(option, "^%Z*")
  if name == "stop" or name == "setpause" or name == "setstepmul" then
    return 0
  end
  return collectgarbage(option, size)
end

local environment, environment_metatable = seal(setmetatable(globals, strict))
globals._G = environment
local loader_globals = setmetatable({ redis = seal(setmetatable(loader, strict)) }, strict)

-- Every cycle of the collector would visit the rest of the standard library.
for _, original in pairs({ os, _G }) do
  for name in pairs(original) do
    original[name] = nil
  end
end
return environment, environment_metatable, globals, loader_globals
