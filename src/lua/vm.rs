//! Lua states: making one, compiling in it, and running code within a limit on its memory.

use std::ffi::CStr;

use super::current::{lend, with_run};
use super::run::Run;
use super::{bit, json, message_pack, random, records, redis};
use crate::engine::Engine;
use crate::interpreter::{
    Fault, Handle, Interpreter, Name, Native, Outcome, Result, Slot, Stack, Turn, Value, Watcher,
};
use crate::protocol::Request;

const SANDBOX_CHUNK: &CStr = c"=sandbox";

type PushLibrary = fn(&mut Stack<'_>) -> Result;

const LIBRARIES: [(&str, PushLibrary); 5] = [
    ("redis", redis::push_for_scripts),
    ("cjson", json::push_library),
    ("cmsgpack", message_pack::push_library),
    ("struct", records::push_library),
    ("bit", bit::push_library),
];

const FOR_SANDBOX: &[Native] = &[Native::new("is_stopping", |stack, ()| {
    stack.push_boolean(with_run(|run| run.stop_reason().is_some()))
})];

/// The Lua state in `slot`, which is made if there is none.
pub fn state(slot: &mut Option<Interpreter>) -> Result<Interpreter> {
    Ok(match slot {
        Some(lua) => lua.clone(),
        None => slot.insert(new_state()?).clone(),
    })
}

/// What `lua-memory-limit` leaves for a state, after what the other holds.
pub fn room_bytes(engine: &Engine, lua: &Interpreter) -> usize {
    match engine.settings().lua_memory_limit {
        limit if limit == 0 || engine.keyspace.replaying => isize::MAX as usize,
        limit => {
            limit.saturating_sub(engine.scripts.memory_bytes().saturating_sub(lua.used_bytes()))
        }
    }
}

fn new_state() -> Result<Interpreter> {
    let must_stop = || with_run(|run| run.check_clock()).is_err();
    let lua = Interpreter::new(Watcher { must_stop, accept_position });
    build_sandbox(&mut lua.enter()?)?;
    Ok(lua)
}

/// Notes the innermost line of the user's code.
fn accept_position(source: &[u8], line: i32) -> bool {
    let is_users = source != SANDBOX_CHUNK.to_bytes();
    if is_users {
        with_run(|run| run.note_position(source, line));
    }
    is_users
}

fn build_sandbox(turn: &mut Turn<'_>) -> Result {
    turn.compile(SANDBOX_CHUNK, include_bytes!("sandbox.lua"))?;
    turn.push_slot(Slot::Sealed)?;
    turn.push_table(0, 0)?;
    for (name, push) in LIBRARIES {
        turn.add_constant(name, push)?;
    }
    redis::push_for_loading(turn)?;
    random::push_library(turn)?;
    turn.add_natives(FOR_SANDBOX, ())?;
    if turn.call(4, 4)? == Outcome::Raised {
        return Err(Fault::Pushed);
    }
    for slot in [Slot::LoaderGlobals, Slot::Globals, Slot::EnvironmentMetatable] {
        turn.fill(slot);
    }
    turn.set_environment();
    Ok(())
}

/// Compiles text, never bytecode, within `room_bytes` for the whole state. An error is Lua's text.
pub fn compile(
    lua: &Interpreter,
    name: &CStr,
    source: &[u8],
    room_bytes: usize,
) -> std::result::Result<Handle, String> {
    let compile = || {
        let mut turn = lua.enter()?;
        turn.within(room_bytes, |turn| turn.compile(name, source))?;
        if let Value::Function(function) = turn.last() {
            function.keep()
        } else {
            Err(Fault::Pushed)
        }
    };
    compile().map_err(Fault::describe)
}

/// Runs a script of `EVAL`, which finds its keys and arguments in globals.
pub fn run_script(
    turn: &mut Turn<'_>,
    run: &mut Run<'_>,
    body: &Handle,
    [keys, arguments]: [Request<'_>; 2],
) -> Result<Outcome> {
    turn.push_slot(Slot::Globals)?;
    turn.set_field(Name::Keys, |stack| push_list(stack, keys))?;
    turn.set_field(Name::Arguments, |stack| push_list(stack, arguments))?;
    turn.push_kept(body)?;
    call(turn, run, 0)
}

/// Runs a function of a library, which is passed its keys and arguments.
pub fn run_function(
    turn: &mut Turn<'_>,
    run: &mut Run<'_>,
    body: &Handle,
    [keys, arguments]: [Request<'_>; 2],
) -> Result<Outcome> {
    turn.push_kept(body)?;
    push_list(turn, keys)?;
    push_list(turn, arguments)?;
    call(turn, run, 2)
}

/// Runs a library's source, which registers its functions with `run`.
pub fn run_library(turn: &mut Turn<'_>, run: &mut Run<'_>, body: &Handle) -> Result<Outcome> {
    show_globals(turn, Slot::LoaderGlobals)?;
    let outcome = turn.push_kept(body).and_then(|()| call(turn, run, 0));
    show_globals(turn, Slot::Globals)?;
    outcome
}

fn show_globals(stack: &mut Stack<'_>, globals: Slot) -> Result {
    stack.push_slot(Slot::EnvironmentMetatable)?;
    stack.set_field(Name::Index, |stack| stack.push_slot(globals))?;
    stack.pop(1);
    Ok(())
}

/// Leaves what the function returned or raised as the last value.
fn call(turn: &mut Turn<'_>, run: &mut Run<'_>, arguments: usize) -> Result<Outcome> {
    turn.within(run.room_bytes, |turn| lend(run, || turn.call(arguments, 1)))
}

fn push_list(stack: &mut Stack<'_>, words: Request<'_>) -> Result {
    stack.push_table(words.len(), 0)?;
    words.iter().zip(1..).try_for_each(|(word, index)| {
        stack.push_string(word)?;
        stack.set_item(index)
    })
}
