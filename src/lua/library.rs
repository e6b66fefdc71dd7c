//! Turning sources into function libraries.

use std::collections::{BTreeMap, HashSet};
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::returned::Failure;
use super::run::{Job, Load, Run};
use super::{header, vm};
use crate::engine::{Engine, Libraries, Library};
use crate::protocol::OwnedRequest;
use crate::protocol::error::{Error, Result};

/// A library only registers functions, so it has no reason to take longer.
const LOAD_TIMEOUT: Duration = Duration::from_millis(500);

/// What becomes of the libraries that are there when others are added.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Policy {
    /// They stay, and their names are taken.
    Append,
    /// They give way to those of the same name.
    Replace,
    Flush,
}

/// Adds the libraries of a snapshot to an engine that is loading. An error says why one cannot be.
pub fn load_libraries(engine: &mut Engine, sources: &[Vec<u8>]) -> std::result::Result<(), String> {
    restore_all(engine, sources, Policy::Append)
        .map_err(|error| error.text().escape_ascii().to_string())
}

/// Adds a library, and returns its name. After an error nothing has changed.
pub fn load_one(engine: &mut Engine, source: &[u8], policy: Policy) -> Result<String> {
    let (name, _) = header::of_library(source)?;
    if policy == Policy::Append && engine.scripts.libraries.get(&name).is_some() {
        return Err(Error::new(format_args!("Library '{name}' already exists")));
    }
    let library = build(engine, source)?;
    install(&mut engine.scripts.libraries, vec![library], policy).map(|()| name)
}

/// Adds all the libraries or, after an error, changes nothing.
pub fn restore_all(engine: &mut Engine, sources: &[Vec<u8>], policy: Policy) -> Result {
    if policy == Policy::Flush {
        let flushed = mem::take(&mut engine.scripts.libraries);
        return restore_all(engine, sources, Policy::Append)
            .inspect_err(|_| engine.scripts.libraries = flushed);
    }
    let added = sources.iter().map(|source| build(engine, source)).collect::<Result<_>>()?;
    install(&mut engine.scripts.libraries, added, policy)
}

fn build(engine: &mut Engine, source: &[u8]) -> Result<Library> {
    let (name, code) = header::of_library(source)?;
    let lua = vm::state(&mut engine.scripts.libraries.lua)?;
    let body = vm::compile(&lua, c"@user_function", code, vm::room_bytes(engine, &lua))
        .map_err(|why| Error::new(format_args!("Error compiling function: {why}")))?;

    let (host, mut functions) = (&*engine.host, BTreeMap::new());
    // What was accepted once must load, however slow the machine is now.
    let deadline = (!engine.keyspace.replaying).then(|| host.instant() + LOAD_TIMEOUT);
    let load = Load {
        registered: &mut functions,
        registered_bytes: 0,
        host,
        deadline,
        has_timed_out: false,
    };
    let (mut turn, mut request) = (lua.enter()?, OwnedRequest::default());
    let mut run = Run::new(Job::Load(load), &mut request, vm::room_bytes(engine, &lua));
    let outcome = vm::run_library(&mut turn, &mut run, &body)?;
    if let Some(failure) = Failure::of(outcome, turn.last(), run.stop_reason())? {
        let prefix = b"ERR Error registering functions: ";
        return Err(Error::from_bytes([prefix, &*failure.text].concat()));
    }
    if functions.is_empty() {
        return Err(Error::new("No functions registered"));
    }
    let functions = functions.into_values().map(Arc::new).collect();
    Ok(Library { name, source: source.into(), functions })
}

fn install(libraries: &mut Libraries, added: Vec<Library>, policy: Policy) -> Result {
    let (mut names, mut freed, mut claimed) = (HashSet::new(), HashSet::new(), HashSet::new());
    for Library { name, .. } in &added {
        let replaced = libraries.get(name);
        if !names.insert(name) || (replaced.is_some() && policy == Policy::Append) {
            return Err(Error::new(format_args!("Library {name} already exists")));
        }
        freed.extend(replaced.into_iter().flat_map(Library::function_keys));
    }
    for library in &added {
        for (function, key) in library.functions.iter().zip(library.function_keys()) {
            let is_kept = libraries.function(&key).is_some() && !freed.contains(&key);
            if is_kept || claimed.contains(&key) {
                return Err(Error::new(format_args!("Function {} already exists", function.name)));
            }
        }
        claimed.extend(library.function_keys());
    }
    // A function may move from one replaced library to another, so all go before any comes.
    for library in &added {
        libraries.remove(library.name.as_bytes());
    }
    added.into_iter().for_each(|library| libraries.insert(library));
    Ok(())
}
