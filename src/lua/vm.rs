//! Lua states: making one, compiling in it, and running code within a limit on its memory.

use mlua::chunk::ChunkMode;
use mlua::{Function, IntoLuaMulti, Lua, LuaOptions, RegistryKey, StdLib, Table, Value};

use super::raw::SANDBOX_CHUNK;
use super::run::Run;
use super::{bit, json, message_pack, native, random, raw, records, redis};
use crate::engine::Engine;
use crate::protocol::Request;
use crate::protocol::error::{Error, Result};

/// What a script returned, or else what it raised.
pub type Outcome = std::result::Result<Value, Value>;

/// The parts of a Lua state that scripts cannot reach.
struct Sandbox {
    runner: Function,
    /// Its `__index` is one of the two tables below.
    environment_metatable: Table,
    globals: Table,
    /// All that a library sees while it loads.
    loader_globals: Table,
}

impl From<mlua::Error> for Error {
    fn from(error: mlua::Error) -> Self {
        Self::new(native::describe(&error))
    }
}

/// The Lua state in `slot`, which is made if there is none.
pub fn state(slot: &mut Option<Lua>) -> Result<Lua> {
    Ok(match slot {
        Some(lua) => lua.clone(),
        None => slot.insert(new_state()?).clone(),
    })
}

/// What `lua-memory-limit` leaves for a state, after what the other holds.
pub fn room_bytes(engine: &Engine, lua: &Lua) -> usize {
    match engine.settings().lua_memory_limit {
        limit if limit == 0 || engine.keyspace.replaying => isize::MAX as usize,
        limit => {
            limit.saturating_sub(engine.scripts.memory_bytes().saturating_sub(lua.used_memory()))
        }
    }
}

fn new_state() -> mlua::Result<Lua> {
    let standard = StdLib::TABLE | StdLib::STRING | StdLib::MATH | StdLib::OS;
    let lua = Lua::new_with(standard, LuaOptions::new())?;
    let sealed = lua.create_table()?;
    raw::guard_standard_library(&lua, &sealed)?;
    random::replace_in(&lua, lua.globals().get("math")?)?;
    let libraries = lua.create_table_from([
        ("redis", redis::for_scripts(&lua)?),
        ("cjson", json::library(&lua)?),
        ("cmsgpack", message_pack::library(&lua)?),
        ("struct", records::library(&lua)?),
        ("bit", bit::library(&lua)?),
    ])?;
    let is_stopping =
        lua.create_function(|_, ()| Ok(raw::with_run(|run| run.stop_reason().is_some())))?;
    let (environment, environment_metatable, globals, loader_globals) = lua
        .load(include_str!("sandbox.lua"))
        .set_name(SANDBOX_CHUNK)
        .call((sealed, libraries, redis::for_loading(&lua)?, is_stopping))?;
    let runner = raw::runner(&lua)?;
    lua.set_globals(environment)?;
    lua.set_app_data(Sandbox { runner, environment_metatable, globals, loader_globals });
    Ok(lua)
}

/// Compiles text, never bytecode, within `room_bytes` for the whole state. An error is Lua's text.
pub fn compile(
    lua: &Lua,
    name: &str,
    source: &[u8],
    room_bytes: usize,
) -> std::result::Result<RegistryKey, String> {
    let compile = || {
        lua.expire_registry_values();
        lua.gc_step()?;
        // The parser does not protect all that it uses from the collector.
        lua.gc_stop();
        let chunk = lua.load(source).set_name(name).set_mode(ChunkMode::Text);
        let function = within(lua, room_bytes, || chunk.into_function());
        lua.gc_restart();
        lua.create_registry_value(function?)
    };
    compile().map_err(|error| native::describe(&error))
}

/// Runs a script of `EVAL`, which finds its keys and arguments in globals.
pub fn run_script(
    lua: &Lua,
    run: &mut Run<'_>,
    body: &Function,
    [keys, arguments]: [Request<'_>; 2],
) -> mlua::Result<Outcome> {
    let globals = &sandbox(lua).globals;
    globals.raw_set("KEYS", list(lua, keys)?)?;
    globals.raw_set("ARGV", list(lua, arguments)?)?;
    call(lua, run, body)
}

/// Runs a function of a library, which is passed its keys and arguments.
pub fn run_function(
    lua: &Lua,
    run: &mut Run<'_>,
    body: &Function,
    [keys, arguments]: [Request<'_>; 2],
) -> mlua::Result<Outcome> {
    call(lua, run, (body, list(lua, keys)?, list(lua, arguments)?))
}

/// Runs a library's source, which registers its functions with `run`.
pub fn run_library(lua: &Lua, run: &mut Run<'_>, body: Function) -> mlua::Result<Outcome> {
    let sandbox = sandbox(lua);
    sandbox.environment_metatable.raw_set("__index", &sandbox.loader_globals)?;
    let outcome = call(lua, run, body);
    sandbox.environment_metatable.raw_set("__index", &sandbox.globals)?;
    outcome
}

fn call(lua: &Lua, run: &mut Run<'_>, call: impl IntoLuaMulti) -> mlua::Result<Outcome> {
    let (runner, room_bytes) = (&sandbox(lua).runner, run.room_bytes);
    let (succeeded, value) = within(lua, room_bytes, || raw::lend(run, || runner.call(call)))?;
    Ok(if succeeded { Ok(value) } else { Err(value) })
}

/// Holds the state to `room_bytes` while `action` lasts.
fn within<R>(
    lua: &Lua,
    room_bytes: usize,
    action: impl FnOnce() -> mlua::Result<R>,
) -> mlua::Result<R> {
    // Lua 5.1 does not collect when an allocation fails, so garbage must not use up the room.
    if lua.used_memory() > room_bytes / 2 {
        lua.gc_collect()?;
    }
    lua.set_memory_limit(room_bytes.max(1))?;
    let result = action();
    lua.set_memory_limit(0)?;
    result
}

fn sandbox(lua: &Lua) -> mlua::AppDataRef<'_, Sandbox> {
    lua.app_data_ref().expect("every state has a sandbox")
}

fn list(lua: &Lua, words: Request<'_>) -> mlua::Result<Table> {
    let table = lua.create_table_with_capacity(words.len(), 0)?;
    for (word, index) in words.iter().zip(1..) {
        table.raw_seti(index, lua.create_string(word)?)?;
    }
    Ok(table)
}
