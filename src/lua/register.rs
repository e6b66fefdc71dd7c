//! `redis.register_function`.

use super::current::with_run;
use super::header::{checked_name, flag_named};
use super::number_text::as_text;
use super::run::{Job, Load};
use crate::engine::{LibraryFunction, ScriptFlags};
use crate::interpreter::{Fault, Handle, Result, Stack, Table, Value};

#[derive(Default)]
struct Registration {
    name: Option<Vec<u8>>,
    callback: Option<Handle>,
    description: Option<Vec<u8>>,
    flags: ScriptFlags,
}

pub fn register_function(stack: &mut Stack<'_>, (): &mut ()) -> Result {
    with_run(|run| {
        let Job::Load(Load { registered, registered_bytes, .. }) = &mut run.job else {
            return Err(refusal("", "can only be called on FUNCTION LOAD command"));
        };
        let Registration { name, callback, description, flags } = read(stack)?;
        let name = name.ok_or_else(|| refusal("", "must get a function name argument"))?;
        let body = callback.ok_or_else(|| refusal("", "must get a callback argument"))?;
        let name = checked_name(&name)?;
        if registered.contains_key(&name) {
            return Err(Fault::reply("Function already exists in the library"));
        }
        // The name is held twice. One Lua string may be the description of any number of functions.
        let text_bytes = 2 * name.len() + description.as_ref().map_or(0, Vec::len);
        *registered_bytes += size_of::<LibraryFunction>() + text_bytes;
        if *registered_bytes > run.room_bytes {
            return Err(Fault::OutOfMemory);
        }
        registered.insert(name.clone(), LibraryFunction { name, description, flags, body });
        Ok(())
    })
}

fn read(stack: &Stack<'_>) -> Result<Registration> {
    match (stack.argument_count(), stack.argument(1), stack.argument(2)) {
        (1, Value::Table(named), _) => read_named(named),
        (1, ..) => Err(refusal(
            "calling",
            "with a single argument is only applicable to Lua table (representing named arguments).",
        )),
        (2, name, callback) => {
            let name = text(name, "first argument to")?;
            let Value::Function(callback) = callback else {
                return Err(refusal("second argument to", "must be a function"));
            };
            Ok(Registration {
                name: Some(name),
                callback: Some(callback.keep()?),
                ..Default::default()
            })
        }
        _ => Err(refusal("wrong number of arguments to", "")),
    }
}

fn read_named(named: Table<'_>) -> Result<Registration> {
    let mut registration = Registration::default();
    named.for_pairs(|key, value| {
        match (&*text(key, "named argument key given to")?.to_ascii_uppercase(), value) {
            (b"FUNCTION_NAME", name) => {
                registration.name = Some(text(name, "function_name argument given to")?);
            }
            (b"DESCRIPTION", value) => {
                registration.description = Some(text(value, "description argument given to")?);
            }
            (b"CALLBACK", Value::Function(callback)) => {
                registration.callback = Some(callback.keep()?)
            }
            (b"CALLBACK", _) => {
                return Err(refusal("callback argument given to", "must be a function"));
            }
            (b"FLAGS", Value::Table(flags)) => {
                flags.for_items(flags.sequence_len()?, |flag| {
                    let flag =
                        as_text(flag).and_then(|flag| flag_named(&flag.to_ascii_lowercase()));
                    registration.flags |= flag.ok_or_else(|| Fault::reply("unknown flag given"))?;
                    Ok(())
                })?;
            }
            (b"FLAGS", _) => {
                let rule = "must be a table representing function flags";
                return Err(refusal("flags argument to", rule));
            }
            _ => return Err(refusal("unknown argument given to", "")),
        }
        Ok(())
    })?;
    Ok(registration)
}

fn text(value: Value<'_>, what: &str) -> Result<Vec<u8>> {
    Ok(as_text(value).ok_or_else(|| refusal(what, "must be a string"))?.into_owned())
}

fn refusal(before: &str, after: &str) -> Fault {
    Fault::reply(format!("{before} redis.register_function {after}").trim())
}
