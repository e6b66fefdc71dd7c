//! `EVAL` and `SCRIPT`.

use super::common::{NOT_BUSY, is_flush_mode, keys_and_arguments, kill};
use crate::command::prelude::*;
use crate::command::table::ScriptLookup;
use crate::engine::{Digest, Modes, ScriptKind};
use crate::lua::{self, Callee, Invocation, digest_of, header};
use crate::protocol::Request;

const NO_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script. Please use EVAL.");

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("script|load", 3, load, &[NoScript, Stale])
        .syntax("script")
        .about("Caches a script without running it, and returns its SHA-1.", "SCRIPT LOAD return"),
    Command::server("script|exists", -3, exists, &[NoScript])
        .syntax("sha1...")
        .about("Tells which of these SHA-1s name a cached script.", "SCRIPT EXISTS 0"),
    Command::server("script|show", 3, show, &[NoScript, Stale]).syntax("sha1").about(
        "Returns the source of a cached script.",
        "SCRIPT LOAD return; SCRIPT SHOW 63143b6f8007b98c53ca2149822777b3566f9241",
    ),
    Command::server("script|flush", -2, flush, &[NoScript])
        .syntax("[ASYNC | SYNC]")
        .about("Forgets all cached scripts.", "SCRIPT FLUSH"),
    Command::server("script|kill", 2, |_, _| Err(NOT_BUSY), &[NoScript, AllowBusy])
        .while_busy(|call, _| kill(call, ScriptKind::Eval))
        .about("Stops a script that has run for too long, unless it has written.", "SCRIPT KILL"),
    Command::server("script|debug", 3, debug, &[NoScript])
        .syntax("<YES | SYNC | NO>")
        .about("Accepts only NO, since there is no debugger.", "SCRIPT DEBUG NO"),
    Command::help("script|help"),
];

pub const BY_SOURCE: ScriptLookup =
    ScriptLookup { flags: |_, source| header::of_script(source).ok()?.0, find: eval };

pub const BY_DIGEST: ScriptLookup = ScriptLookup {
    flags: |engine, digest| engine.scripts.cache.get(&parse_digest(digest)?)?.flags,
    find: evalsha,
};

fn eval<'a>(engine: &mut Engine, mut arguments: Arguments<'a>) -> Result<Invocation<'a>> {
    let [source, key_count] = arguments.words()?;
    let words = keys_and_arguments(key_count.integer()?, arguments)?;
    let digest = cache(engine, source)?;
    engine.scripts.cache.trim();
    invocation(engine, digest, words)
}

fn evalsha<'a>(engine: &mut Engine, mut arguments: Arguments<'a>) -> Result<Invocation<'a>> {
    let [digest, key_count] = arguments.words()?;
    let digest = parse_digest(digest).ok_or(NO_SCRIPT)?;
    invocation(engine, digest, keys_and_arguments(key_count.integer()?, arguments)?)
}

fn invocation<'a>(
    engine: &mut Engine,
    digest: Digest,
    keys_and_arguments: [Request<'a>; 2],
) -> Result<Invocation<'a>> {
    let lua = lua::state(&mut engine.scripts.cache.lua)?;
    let script = engine.scripts.cache.touch(&digest).ok_or(NO_SCRIPT)?;
    let (body, flags) = (script.body.clone(), script.flags);
    Ok(Invocation { lua, body, callee: Callee::Script(digest), flags, keys_and_arguments })
}

/// Compiles a script into the cache, unless it is there.
fn cache(engine: &mut Engine, source: &[u8]) -> Result<Digest> {
    let digest = digest_of(source);
    if engine.scripts.cache.get(&digest).is_none() {
        let (flags, code) = header::of_script(source)?;
        let lua = lua::state(&mut engine.scripts.cache.lua)?;
        let body = lua::compile(&lua, c"@user_script", code, lua::room_bytes(engine, &lua))
            .map_err(|why| {
                Error::new(format_args!("Error compiling script (new function): {why}"))
            })?;
        engine.scripts.cache.insert(digest, source, body, flags);
    }
    Ok(digest)
}

fn parse_digest(word: &[u8]) -> Option<Digest> {
    Digest::try_from(word).ok().map(|digest| digest.map(|digit| digit.to_ascii_lowercase()))
}

fn load(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let digest = cache(call.engine, arguments.word()?)?;
    call.engine.scripts.cache.pin(&digest);
    call.reply.bulk(digest);
    Ok(())
}

fn exists(call: &mut ServerCall<'_>, digests: Arguments<'_>) -> Result {
    call.reply.array(digests.len());
    for digest in digests.map(parse_digest) {
        let script = digest.and_then(|digest| call.engine.scripts.cache.get(&digest));
        call.reply.integer(script.is_some());
    }
    Ok(())
}

fn show(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let script = parse_digest(arguments.word()?).and_then(|it| call.engine.scripts.cache.get(&it));
    call.reply.bulk(&script.ok_or(Error::fixed("NOSCRIPT No matching script."))?.source);
    Ok(())
}

fn flush(call: &mut ServerCall<'_>, options: Arguments<'_>) -> Result {
    if !is_flush_mode(options) {
        return Err(Error::new("SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    call.engine.scripts.cache.clear();
    call.reply.ok();
    Ok(())
}

/// `redis-cli --ldb` ignores the refusal and sends its script, so the scripts are refused too.
fn debug(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let modes = &mut call.client().modes;
    match &*arguments.word()?.keyword() {
        "NO" => *modes -= Modes::WANTS_DEBUGGER,
        "YES" | "SYNC" => {
            *modes |= Modes::WANTS_DEBUGGER;
            return Err(Error::new("Perdura has no Lua debugger"));
        }
        _ => return Err(Error::new("Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    call.reply.ok();
    Ok(())
}
