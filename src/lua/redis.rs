//! The table `redis`.

use super::current::with_run;
use super::digest::digest_of;
use super::output::Output;
use super::register::register_function;
use super::reply::{self, push_tagged_text};
use super::text::{trim_line_breaks, until_nul};
use crate::engine::REDIS_VERSION;
use crate::interpreter::{Fault, Name, Native, Result, Stack, Value};
use crate::protocol::Protocol;

const LOG_LEVELS: [(&str, u32); 4] =
    [("LOG_DEBUG", 0), ("LOG_VERBOSE", 1), ("LOG_NOTICE", 2), ("LOG_WARNING", 3)];
const REPLICATION_TARGETS: [(&str, u32); 5] =
    [("REPL_NONE", 0), ("REPL_AOF", 1), ("REPL_SLAVE", 2), ("REPL_REPLICA", 2), ("REPL_ALL", 3)];

/// What becomes of a command's error reply.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OnError {
    Raise,
    Return,
}

const FOR_ALL: &[Native] = &[Native::new("log", log)];
const FOR_LOADING: &[Native] = &[Native::new("register_function", register_function)];
const FOR_SCRIPTS: &[Native] = &[
    Native::new("call", |stack, ()| call(stack, OnError::Raise)),
    Native::new("pcall", |stack, ()| call(stack, OnError::Return)),
    Native::new("acl_check_cmd", |stack, ()| {
        stack.push_boolean(with_run(|run| run.permits(stack))?)
    }),
    Native::new("error_reply", |stack, ()| line_reply(stack, Name::Error)),
    Native::new("status_reply", |stack, ()| line_reply(stack, Name::Status)),
    Native::new("sha1hex", sha1hex),
    Native::new("setresp", setresp),
    Native::new("set_repl", set_repl),
    Native::new("replicate_commands", |stack, ()| stack.push_boolean(true)),
    // Outside a debugger these do nothing.
    Native::new("breakpoint", |stack, ()| stack.push_boolean(false)),
    Native::new("debug", |_, ()| Ok(())),
];

/// Pushes what scripts and functions see.
pub fn push_for_scripts(stack: &mut Stack<'_>) -> Result {
    push_common(stack)?;
    stack.add_natives(FOR_SCRIPTS, ())?;
    add_numbers(stack, &REPLICATION_TARGETS)
}

/// Pushes what a library sees while it loads.
pub fn push_for_loading(stack: &mut Stack<'_>) -> Result {
    push_common(stack)?;
    stack.add_natives(FOR_LOADING, ())
}

fn push_common(stack: &mut Stack<'_>) -> Result {
    stack.push_library(FOR_ALL, ())?;
    add_numbers(stack, &LOG_LEVELS)?;
    let parts = REDIS_VERSION.split('.').filter_map(|part| part.parse::<u32>().ok());
    add_numbers(stack, &[("REDIS_VERSION_NUM", parts.fold(0, |number, part| number << 8 | part))])?;
    stack.add_constant("REDIS_VERSION", |stack| stack.push_string(REDIS_VERSION))
}

fn add_numbers(stack: &mut Stack<'_>, numbers: &[(&str, u32)]) -> Result {
    numbers
        .iter()
        .try_for_each(|&(name, number)| stack.add_constant(name, |stack| stack.push_number(number)))
}

fn call(stack: &mut Stack<'_>, on_error: OnError) -> Result {
    with_run(|run| {
        let bytes = run.call(stack).ok_or(Fault::OutOfMemory)?;
        reply::push(stack, &mut &bytes[..])?;
        let raises = on_error == OnError::Raise && bytes.starts_with(b"-");
        if raises { Err(Fault::Pushed) } else { Ok(()) }
    })
}

fn line_reply(stack: &mut Stack<'_>, tag: Name) -> Result {
    let (1, Value::String(_)) = (stack.argument_count(), stack.argument(1)) else {
        return push_tagged_text(stack, Name::Error, b"ERR wrong number or type of arguments");
    };
    let text = stack.string(1)?;
    if tag == Name::Status {
        return push_tagged_text(stack, tag, text);
    }
    let text = until_nul(text.strip_prefix(b"-").unwrap_or(text));
    let (code, message) = match memchr::memchr(b' ', text) {
        Some(space) => text.split_at(space + 1),
        None => (&b"ERR "[..], text),
    };
    push_tagged_text(stack, tag, &[code, trim_line_breaks(message)].concat())
}

fn sha1hex(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    if stack.argument_count() != 1 {
        return Err(Fault::reply("wrong number of arguments"));
    }
    let digest = digest_of(stack.string(1).unwrap_or_default());
    stack.push_string(digest)
}

fn setresp(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    let protocol = match (stack.argument_count(), stack.integer(1)) {
        (1, Ok(2)) => Protocol::Resp2,
        (1, Ok(3)) => Protocol::Resp3,
        (1, _) => return Err(Fault::reply("RESP version must be 2 or 3.")),
        _ => return Err(Fault::reply("redis.setresp() requires one argument.")),
    };
    with_run(|run| run.protocol = protocol);
    Ok(())
}

/// Only checks its argument. A write that was kept out of the log would be lost at a restart.
fn set_repl(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    match (stack.argument_count(), stack.integer(1).unwrap_or(0)) {
        (1, 0..=3) => Ok(()),
        (1, _) => Err(Fault::reply(
            "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.",
        )),
        _ => Err(Fault::reply("redis.set_repl() requires one argument.")),
    }
}

fn log(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    if stack.argument_count() < 2 {
        return Err(Fault::reply("redis.log() requires two arguments or more."));
    }
    let level = stack.integer(1);
    let level = level.map_err(|_| Fault::reply("First argument must be a number (log level)."))?;
    let mut line = Output::new(stack);
    for position in 2..=stack.argument_count() {
        let Ok(text) = stack.string(position) else { continue };
        line.write(if line.bytes.is_empty() { "" } else { " " })?;
        line.write(text)?;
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
