//! The table `redis`.

use mlua::{Lua, Table, Value};

use super::digest::digest_of;
use super::native::{Exports, Fault, Output, Parameters, Result, out_of_memory, tagged_text};
use super::raw::{self, with_run};
use super::{register, reply};
use crate::engine::REDIS_VERSION;
use crate::protocol::Protocol;

const LOG_LEVELS: [(&str, u8); 4] =
    [("LOG_DEBUG", 0), ("LOG_VERBOSE", 1), ("LOG_NOTICE", 2), ("LOG_WARNING", 3)];
const REPLICATION_TARGETS: [(&str, u8); 5] =
    [("REPL_NONE", 0), ("REPL_AOF", 1), ("REPL_SLAVE", 2), ("REPL_REPLICA", 2), ("REPL_ALL", 3)];

/// What becomes of a command's error reply.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OnError {
    Raise,
    Return,
}

/// What scripts and functions see.
pub fn for_scripts(lua: &Lua) -> mlua::Result<Table> {
    let redis = common(lua)?;
    for (name, on_error) in [("call", OnError::Raise), ("pcall", OnError::Return)] {
        let inner = lua.create_function(move |lua, ()| call(lua, on_error))?;
        redis.table.raw_set(name, raw::taking_request(lua, inner)?)?;
    }
    let check =
        lua.create_function(|lua, ()| match with_run(|run| run.is_request_permitted()) {
            Ok(is_permitted) => Ok((Value::Boolean(is_permitted), Value::Nil)),
            Err(error) => Fault::Reply(error).into_results(lua),
        })?;
    redis.table.raw_set("acl_check_cmd", raw::taking_request(lua, check)?)?;
    redis.add("error_reply", |lua, parameters| line_reply(lua, parameters, "err"))?;
    redis.add("status_reply", |lua, parameters| line_reply(lua, parameters, "ok"))?;
    redis.add("sha1hex", sha1hex)?;
    redis.add("setresp", setresp)?;
    redis.add("set_repl", set_repl)?;
    redis.add("replicate_commands", |_, _| Ok(true))?;
    // Outside a debugger these do nothing.
    redis.add("breakpoint", |_, _| Ok(false))?;
    redis.add("debug", |_, _| Ok(()))?;
    for (name, value) in REPLICATION_TARGETS {
        redis.table.raw_set(name, value)?;
    }
    Ok(redis.table)
}

/// What a library sees while it loads.
pub fn for_loading(lua: &Lua) -> mlua::Result<Table> {
    let redis = common(lua)?;
    redis.add("register_function", register::register_function)?;
    Ok(redis.table)
}

fn common(lua: &Lua) -> mlua::Result<Exports<'_>> {
    let redis = Exports::new(lua)?;
    redis.add("log", log)?;
    for (name, value) in LOG_LEVELS {
        redis.table.raw_set(name, value)?;
    }
    let parts = REDIS_VERSION.split('.').filter_map(|part| part.parse::<u32>().ok());
    redis.table.raw_set("REDIS_VERSION_NUM", parts.fold(0, |number, part| number << 8 | part))?;
    redis.table.raw_set("REDIS_VERSION", REDIS_VERSION)?;
    Ok(redis)
}

/// Runs the request, and returns its reply and a status for [`raw::raising`].
fn call(lua: &Lua, on_error: OnError) -> mlua::Result<(Value, Value)> {
    let outcome = with_run(|run| {
        let bytes = run.call().ok_or_else(out_of_memory)?;
        Ok((bytes.starts_with(b"-"), reply::read(lua, &mut &bytes[..])?))
    });
    match outcome {
        Ok((true, error)) if on_error == OnError::Raise => Ok((error, Value::Boolean(false))),
        Ok((_, reply)) => Ok((reply, Value::Nil)),
        Err(error) => Fault::Lua(error).into_results(lua),
    }
}

fn line_reply(lua: &Lua, parameters: &Parameters, tag: &str) -> Result<Value> {
    let (1, Some(Value::String(text))) = (parameters.len(), parameters.get(1)) else {
        return Ok(tagged_text(lua, "err", b"ERR wrong number or type of arguments")?);
    };
    let text = text.as_bytes();
    if tag == "ok" {
        return Ok(tagged_text(lua, tag, &text)?);
    }
    let text = reply::until_nul(text.strip_prefix(b"-").unwrap_or(&text));
    let (code, message) = match memchr::memchr(b' ', text) {
        Some(space) => text.split_at(space + 1),
        None => (&b"ERR "[..], text),
    };
    Ok(tagged_text(lua, tag, &[code, reply::trim_line_breaks(message)].concat())?)
}

fn sha1hex(lua: &Lua, parameters: &Parameters) -> Result<mlua::LuaString> {
    if parameters.len() != 1 {
        return Err(Fault::reply("wrong number of arguments"));
    }
    let text = parameters.string(lua, 1).ok();
    Ok(lua.create_string(text.map_or_else(|| digest_of(b""), |text| digest_of(&text.as_bytes())))?)
}

fn setresp(lua: &Lua, parameters: &Parameters) -> Result {
    let protocol = match (parameters.len(), parameters.integer(lua, 1)) {
        (1, Ok(2)) => Protocol::Resp2,
        (1, Ok(3)) => Protocol::Resp3,
        (1, _) => return Err(Fault::reply("RESP version must be 2 or 3.")),
        _ => return Err(Fault::reply("redis.setresp() requires one argument.")),
    };
    with_run(|run| run.protocol = protocol);
    Ok(())
}

/// Only checks its argument. A write that was kept out of the log would be lost at a restart.
fn set_repl(lua: &Lua, parameters: &Parameters) -> Result {
    match (parameters.len(), parameters.integer(lua, 1).unwrap_or(0)) {
        (1, 0..=3) => Ok(()),
        (1, _) => Err(Fault::reply(
            "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        )),
        _ => Err(Fault::reply("redis.set_repl() requires one argument.")),
    }
}

fn log(lua: &Lua, parameters: &Parameters) -> Result {
    if parameters.len() < 2 {
        return Err(Fault::reply("redis.log() requires two arguments or more."));
    }
    let level = parameters.integer(lua, 1);
    let level = level.map_err(|_| Fault::reply("First argument must be a number (log level)."))?;
    let mut line = Output::new();
    for text in (2..=parameters.len()).filter_map(|position| parameters.string(lua, position).ok())
    {
        line.write(if line.bytes.is_empty() { "" } else { " " })?;
        line.write(text.as_bytes())?;
    }
    let line = line.bytes.escape_ascii();
    match level {
        0 => tracing::trace!("{line}"),
        1 => tracing::debug!("{line}"),
        2 => tracing::info!("{line}"),
        3 => tracing::warn!("{line}"),
        _ => return Err(Fault::reply("Invalid log level.")),
    }
    Ok(())
}
