//! What `maxmemory` refuses.

#[cfg(test)]
mod tests;

use super::prelude::*;
use super::scripting::declared_flags;
use super::table::resolve;
use crate::engine::ScriptFlags;
use crate::protocol::{OwnedRequest, Request};

const OUT_OF_MEMORY: Error =
    Error::fixed("OOM command not allowed when used memory > 'maxmemory'.");

/// Makes room, and refuses a request that needs some if there is none to be had.
#[inline]
pub fn admit(engine: &mut Engine, command: &Command, request: Request<'_>) -> Result {
    if engine.settings().maxmemory == 0 {
        return Ok(());
    }
    engine.make_room();
    if engine.memory.is_exhausted && needs_room(engine, command, request) {
        return Err(OUT_OF_MEMORY);
    }
    Ok(())
}

/// Refuses a script that became known only inside its transaction, too late for [`admit`].
pub fn admit_script(engine: &Engine, flags: Option<ScriptFlags>) -> Result {
    if engine.memory.is_exhausted && script_needs_room(flags) {
        return Err(Error::fixed(
            "OOM allow-oom flag is not set on the script, can not run it when used memory > \
             'maxmemory'",
        ));
    }
    Ok(())
}

/// Refuses a script's first write. One that declares flags was judged by them before it started.
pub fn admit_first_write(engine: &Engine, command: &Command, flags: Option<ScriptFlags>) -> Result {
    let is_refused = engine.memory.is_exhausted && flags.is_none() && command.has(DenyOom);
    if is_refused { Err(OUT_OF_MEMORY) } else { Ok(()) }
}

#[cold]
fn needs_room(engine: &mut Engine, command: &Command, request: Request<'_>) -> bool {
    if command.name != "exec" {
        return command.has(DenyOom)
            || script_needs_room(declared_flags(engine, command.name, request));
    }
    let transaction = engine.caller().transaction.take();
    let mut queued = transaction.iter().flat_map(|it| &it.requests).map(OwnedRequest::view);
    let needs_room = queued.any(|request| {
        resolve(request).is_ok_and(|listed| needs_room(engine, listed.command, request))
    });
    engine.caller().transaction = transaction;
    needs_room
}

fn script_needs_room(flags: Option<ScriptFlags>) -> bool {
    flags.is_some_and(|flags| !flags.intersects(ScriptFlags::ALLOW_OOM | ScriptFlags::NO_WRITES))
}
