//! Turning sources into function libraries.

use std::sync::Arc;

use super::run::{Run, room_bytes};
use super::{header, lua};
use crate::command::prelude::*;
use crate::engine::{Libraries, Library};

/// Adds the libraries of a snapshot to an engine that is loading. An error says why one cannot be.
pub fn load_libraries(engine: &mut Engine, sources: &[Vec<u8>]) -> std::result::Result<(), String> {
    let installed = engine.scripts.libraries.clone();
    let sources = sources.iter().map(Vec::as_slice);
    let outcome = install(engine, installed, sources, false);
    outcome.map(drop).map_err(|error| error.text().escape_ascii().to_string())
}

/// Makes `libraries` the engine's, once all of `sources` are added to it, and returns their names.
/// After an error nothing has changed.
pub fn install<'a>(
    engine: &mut Engine,
    mut libraries: Libraries,
    sources: impl Iterator<Item = &'a [u8]>,
    replaces: bool,
) -> Result<Vec<String>> {
    let mut added = Vec::new();
    for source in sources {
        let (name, code) = header::of_library(source)?;
        let is_taken = libraries.remove(name.as_bytes()) && !replaces;
        if is_taken || added.iter().any(|library: &Library| library.name == name) {
            return Err(Error::new(format_args!("Library '{name}' already exists")));
        }
        let lua = lua::state(&mut libraries.lua)?;
        let body = lua::compile(&lua, "@user_function", code, room_bytes(engine, &lua))
            .map_err(|why| Error::new(format_args!("Error compiling function: {why}")))?;
        let functions = Run::load(engine, &lua, lua.registry_value(&body)?)?;
        if functions.is_empty() {
            return Err(Error::new("No functions registered"));
        }
        let functions = functions.into_values().map(Arc::new).collect();
        added.push(Library { name, source: source.into(), functions });
    }
    let names = added.iter().map(|library| library.name.clone()).collect();
    // Only now are all the replaced libraries gone, and their functions' names free.
    for library in added {
        let mut functions = library.functions.iter().map(|function| &function.name);
        if let Some(name) = functions.find(|name| libraries.function(name.as_bytes()).is_some()) {
            return Err(Error::new(format_args!("Function {name} already exists")));
        }
        libraries.insert(library);
    }
    engine.scripts.libraries = libraries;
    Ok(names)
}
