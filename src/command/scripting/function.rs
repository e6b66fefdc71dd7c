//! `FCALL` and `FUNCTION`.

use perdura_storage_format::rdb::dump::{self, Payload};

use super::common::{NOT_BUSY, is_flush_mode, keys_and_arguments, kill, sample};
use crate::command::prelude::*;
use crate::command::table::{Answer, BusyCall, ScriptLookup};
use crate::engine::{BusyScript, Libraries, Library, ScriptKind, glob};
use crate::lua::header::FLAG_NAMES;
use crate::lua::{self, Callee, Invocation, Policy, load_one, restore_all};
use crate::protocol::Reply;

const LANGUAGE: &str = "LUA";

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("function|load", -3, load, &[Write, DenyOom, NoScript])
        .syntax("[REPLACE] code")
        .about("Adds or replaces a library.", sample!(library, "")),
    Command::server("function|delete", 3, delete, &[Write, NoScript])
        .syntax("library")
        .about("Removes a library.", sample!(library, "; FUNCTION DELETE sample")),
    Command::server("function|flush", -2, flush, &[Write, NoScript])
        .syntax("[ASYNC | SYNC]")
        .about("Removes all libraries.", sample!(library, "; FUNCTION FLUSH")),
    Command::server("function|list", -2, list, &[NoScript])
        .syntax("[LIBRARYNAME pattern] [WITHCODE]")
        .about("Describes the libraries.", sample!(library, "; FUNCTION LIST WITHCODE")),
    Command::server("function|dump", 2, dump, &[NoScript])
        .about("Returns all libraries as a payload for RESTORE.", "FUNCTION DUMP"),
    Command::server("function|restore", -3, restore, &[Write, DenyOom, NoScript])
        .syntax("payload [FLUSH | APPEND | REPLACE]")
        .about(
            "Adds the libraries of a payload that DUMP has made.",
            r#"FUNCTION RESTORE "\n\x00]\x9b\\@\x0f\x7f\xa2\xda" FLUSH"#,
        ),
    Command::server("function|stats", 2, stats, &[NoScript, AllowBusy])
        .while_busy(stats_while_busy)
        .about("Counts the libraries, and describes a function that runs long.", "FUNCTION STATS"),
    Command::server("function|kill", 2, |_, _| Err(NOT_BUSY), &[NoScript, AllowBusy])
        .while_busy(|call, _| kill(call, ScriptKind::Function))
        .about(
            "Stops a function that has run for too long, unless it has written.",
            "FUNCTION KILL",
        ),
    Command::help("function|help"),
];

pub const BY_NAME: ScriptLookup = ScriptLookup {
    flags: |engine, name| Some(engine.scripts.libraries.function(name)?.flags),
    find: fcall,
};

fn fcall<'a>(engine: &mut Engine, mut arguments: Arguments<'a>) -> Result<Invocation<'a>> {
    let [name, key_count] = arguments.words()?;
    observe(engine);
    let function = engine.scripts.libraries.function(name);
    let function = function.ok_or(Error::fixed("ERR Function not found"))?.clone();
    let key_count = key_count.integer().map_err(|_| Error::new("Bad number of keys provided"))?;
    let keys_and_arguments = keys_and_arguments(key_count, arguments)?;
    let lua = lua::state(&mut engine.scripts.libraries.lua)?;
    let body = function.body.clone();
    let (flags, callee) = (Some(function.flags), Callee::Function(function));
    Ok(Invocation { lua, body, callee, flags, keys_and_arguments })
}

/// Holds the reply back until the log covers the libraries as they are.
fn observe(engine: &mut Engine) {
    let commit = engine.keyspace.observed_commit().max(engine.scripts.libraries_commit);
    engine.keyspace.replace_observed_commit(commit);
}

fn record_change(engine: &mut Engine) {
    engine.scripts.libraries_commit = engine.journal.open_commit();
    engine.keyspace.record_wide_change(1);
}

fn load(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let mut policy = Policy::Append;
    while arguments.len() > 1 {
        match arguments.word()? {
            option if option.is("REPLACE") => policy = Policy::Replace,
            option => return Err(Error::quoting("Unknown option given: ", option, "")),
        }
    }
    observe(call.engine);
    let name = load_one(call.engine, arguments.word()?, policy)?;
    record_change(call.engine);
    call.reply.bulk(name);
    Ok(())
}

fn delete(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    observe(call.engine);
    if !call.engine.scripts.libraries.remove(arguments.word()?) {
        return Err(Error::new("Library not found"));
    }
    record_change(call.engine);
    call.reply.ok();
    Ok(())
}

fn flush(call: &mut ServerCall<'_>, options: Arguments<'_>) -> Result {
    if options.len() > 1 {
        return Err(options.bad_subcommand());
    }
    if !is_flush_mode(options) {
        return Err(Error::new("FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    call.engine.scripts.libraries = Libraries::default();
    record_change(call.engine);
    call.reply.ok();
    Ok(())
}

fn list(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let (mut with_code, mut pattern) = (false, None);
    while let Some(option) = arguments.next() {
        match &*option.keyword() {
            "WITHCODE" if !with_code => with_code = true,
            "LIBRARYNAME" if pattern.is_none() => {
                let missing = Error::fixed("ERR library name argument was not given");
                pattern = Some(arguments.next().ok_or(missing)?.to_ascii_lowercase());
            }
            _ => return Err(Error::quoting("Unknown argument ", option, "")),
        }
    }
    observe(call.engine);
    let libraries = Vec::from_iter(call.engine.scripts.libraries.iter().filter(|library| {
        let name = library.name.to_ascii_lowercase();
        pattern.as_ref().is_none_or(|pattern| glob::matches(pattern, name.as_bytes()))
    }));
    call.reply.array(libraries.len());
    libraries.into_iter().for_each(|library| describe(call.reply, library, with_code));
    Ok(())
}

fn describe(reply: &mut Reply, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    for text in ["library_name", &library.name, "engine", LANGUAGE, "functions"] {
        reply.bulk(text);
    }
    reply.array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        ["name", &function.name, "description"].into_iter().for_each(|text| reply.bulk(text));
        reply.bulk_or_null(function.description.as_ref());
        reply.bulk("flags");
        reply.set(function.flags.iter().count());
        for (_, name) in FLAG_NAMES.iter().filter(|(flag, _)| function.flags.contains(*flag)) {
            reply.status(name);
        }
    }
    if with_code {
        reply.bulk("library_code");
        reply.bulk(&library.source);
    }
}

fn dump(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    observe(call.engine);
    let sources = call.engine.scripts.libraries.iter().map(|library| &*library.source);
    call.reply.bulk(dump::encode_functions(sources));
    Ok(())
}

fn restore(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let payload = arguments.word()?;
    if arguments.len() > 1 {
        return Err(arguments.bad_subcommand());
    }
    let policy_name = arguments.next().unwrap_or(b"APPEND").keyword();
    let policy = match &*policy_name {
        "APPEND" => Policy::Append,
        "REPLACE" => Policy::Replace,
        "FLUSH" => Policy::Flush,
        _ => {
            return Err(Error::new(
                "Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.",
            ));
        }
    };
    let sources = Payload::verify(payload)
        .map_err(|_| Error::new("DUMP payload version or checksum are wrong"))?
        .read_functions()
        .map_err(|_| Error::new("given type is not a function"))?;
    observe(call.engine);
    restore_all(call.engine, &sources, policy)?;
    record_change(call.engine);
    // The client's payload may be of a version that Redis 7.0 cannot replay.
    let payload = dump::encode_functions(sources.iter().map(Vec::as_slice));
    call.data().effects.log("FUNCTION").word("RESTORE").word(payload).word(&*policy_name);
    call.reply.ok();
    Ok(())
}

fn stats(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    observe(call.engine);
    let libraries = &call.engine.scripts.libraries;
    write_stats(call.reply, None, libraries.iter().len(), libraries.function_count());
    Ok(())
}

fn stats_while_busy(call: &mut BusyCall<'_>, _: Arguments<'_>) -> Result<Answer> {
    let script = &*call.script;
    if script.kind != ScriptKind::Function {
        return Err(script.refusal());
    }
    write_stats(call.reply, Some(script), script.library_count, script.function_count);
    Ok(Answer::Given)
}

fn write_stats(
    reply: &mut Reply,
    running: Option<&BusyScript>,
    library_count: usize,
    function_count: usize,
) {
    reply.map(2);
    reply.bulk("running_script");
    if let Some(running) = running {
        reply.map(3);
        reply.bulk("name");
        reply.bulk(&running.name);
        reply.bulk("command");
        reply.bulks(running.request.view().iter());
        reply.bulk("duration_ms");
        reply.unsigned(running.duration_ms);
    } else {
        reply.null();
    }
    reply.bulk("engines");
    reply.map(1);
    reply.bulk(LANGUAGE);
    reply.map(2);
    reply.bulk("libraries_count");
    reply.count(library_count);
    reply.bulk("functions_count");
    reply.count(function_count);
}
