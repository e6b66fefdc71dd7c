//! What the commands for scripts and for functions have in common.

use crate::command::prelude::*;
use crate::command::table::{Answer, BusyCall};
use crate::engine::ScriptKind;
use crate::protocol::Request;

pub const NOT_BUSY: Error = Error::fixed("NOTBUSY No scripts in execution right now.");
const UNKILLABLE: Error = Error::fixed(
    "UNKILLABLE Sorry the script already executed write commands against the dataset. You can \
     either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE \
     command.",
);

/// A sample of the table that starts by loading a script or a library.
macro_rules! sample {
    (script, $command:literal) => {
        concat!("SCRIPT LOAD 'return 1'; ", $command, " e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0")
    };
    (library, $request:literal) => {
        concat!(
            "FUNCTION LOAD REPLACE \"#!lua name=sample\\n",
            "redis.register_function{function_name='get', flags={'no-writes'}, ",
            "callback=function(keys) return redis.call('GET', keys[1]) end}\"",
            $request
        )
    };
}
pub(super) use sample;

/// Splits the rest of a request into `count` keys and the other arguments.
pub fn keys_and_arguments(count: i64, rest: Arguments<'_>) -> Result<[Request<'_>; 2]> {
    let count = count.try_into().map_err(|_| Error::new("Number of keys can't be negative"))?;
    let split = rest.rest().split_at(count).map(Into::into);
    split.ok_or(Error::fixed("ERR Number of keys can't be greater than number of args"))
}

/// Whether the options of a `FLUSH` are at most one of `SYNC` and `ASYNC`, which do the same.
pub fn is_flush_mode(mut options: Arguments<'_>) -> bool {
    options.len() <= 1 && options.all(|mode| mode.is("SYNC") || mode.is("ASYNC"))
}

/// `SCRIPT KILL` and `FUNCTION KILL`, each of which stops only its own kind.
pub fn kill(call: &mut BusyCall<'_>, kind: ScriptKind) -> Result<Answer> {
    if call.script.kind != kind {
        return Err(call.script.refusal());
    }
    if call.script.has_written {
        return Err(UNKILLABLE);
    }
    call.script.is_killed = true;
    call.reply.ok();
    Ok(Answer::Given)
}
