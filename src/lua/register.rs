//! `redis.register_function`.

use mlua::{Function, Lua, Table, Value};

use super::header::{checked_name, flag_named};
use super::native::{Fault, Parameters, Result};
use super::raw::with_run;
use super::run::{Job, Load};
use crate::engine::{LibraryFunction, ScriptFlags};

#[derive(Default)]
struct Registration {
    name: Option<Vec<u8>>,
    callback: Option<Function>,
    description: Option<Vec<u8>>,
    flags: ScriptFlags,
}

pub fn register_function(lua: &Lua, parameters: &Parameters) -> Result {
    with_run(|run| {
        let Job::Load(Load { registered, .. }) = &mut run.job else {
            return Err(refusal("", "can only be called on FUNCTION LOAD command"));
        };
        let Registration { name, callback, description, flags } = read(lua, parameters)?;
        let name = name.ok_or_else(|| refusal("", "must get a function name argument"))?;
        let callback = callback.ok_or_else(|| refusal("", "must get a callback argument"))?;
        let name = checked_name(&name)?;
        if registered.contains_key(&name) {
            return Err(Fault::reply("Function already exists in the library"));
        }
        let body = lua.create_registry_value(callback)?;
        registered.insert(name.clone(), LibraryFunction { name, description, flags, body });
        Ok(())
    })
}

fn read(lua: &Lua, parameters: &Parameters) -> Result<Registration> {
    match (parameters.len(), parameters.get(1), parameters.get(2)) {
        (1, Some(Value::Table(named)), _) => read_named(lua, named),
        (1, ..) => Err(refusal(
            "calling",
            "with a single argument is only applicable to Lua table (representing named arguments).",
        )),
        (2, name, callback) => {
            let name = text(lua, name.cloned().unwrap_or_default(), "first argument to")?;
            let Some(Value::Function(callback)) = callback.cloned() else {
                return Err(refusal("second argument to", "must be a function"));
            };
            Ok(Registration { name: Some(name), callback: Some(callback), ..Default::default() })
        }
        _ => Err(refusal("wrong number of arguments to", "")),
    }
}

fn read_named(lua: &Lua, named: &Table) -> Result<Registration> {
    let mut registration = Registration::default();
    for pair in named.pairs::<Value, Value>() {
        let (key, value) = pair?;
        match (&*text(lua, key, "named argument key given to")?.to_ascii_uppercase(), value) {
            (b"FUNCTION_NAME", name) => {
                registration.name = Some(text(lua, name, "function_name argument given to")?);
            }
            (b"DESCRIPTION", value) => {
                registration.description = Some(text(lua, value, "description argument given to")?);
            }
            (b"CALLBACK", Value::Function(callback)) => registration.callback = Some(callback),
            (b"CALLBACK", _) => {
                return Err(refusal("callback argument given to", "must be a function"));
            }
            (b"FLAGS", Value::Table(flags)) => {
                for flag in flags.sequence_values::<Value>() {
                    let flag = lua.coerce_string(flag?)?;
                    let flag =
                        flag.and_then(|flag| flag_named(&flag.as_bytes().to_ascii_lowercase()));
                    registration.flags |= flag.ok_or_else(|| Fault::reply("unknown flag given"))?;
                }
            }
            (b"FLAGS", _) => {
                let rule = "must be a table representing function flags";
                return Err(refusal("flags argument to", rule));
            }
            _ => return Err(refusal("unknown argument given to", "")),
        }
    }
    Ok(registration)
}

fn text(lua: &Lua, value: Value, what: &str) -> Result<Vec<u8>> {
    let text = lua.coerce_string(value)?.ok_or_else(|| refusal(what, "must be a string"))?;
    Ok(text.as_bytes().to_vec())
}

fn refusal(before: &str, after: &str) -> Fault {
    Fault::reply(format!("{before} redis.register_function {after}").trim())
}
