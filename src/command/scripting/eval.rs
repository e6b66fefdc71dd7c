//! `EVAL` and `SCRIPT`.

use super::run::{Invocation, room_bytes};
use super::{busy, digest_of, header, is_flush_mode, keys_and_arguments, lua};
use crate::command::prelude::*;
use crate::engine::{Digest, Modes};
use crate::protocol::Request;

const NO_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script. Please use EVAL.");

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("script|load", 3, load, &[NoScript, Stale])
        .about("Caches a script without running it, and returns its SHA-1.", "SCRIPT LOAD return"),
    Command::new("script|exists", -3, exists, &[NoScript])
        .about("Tells which of these SHA-1s name a cached script.", "SCRIPT EXISTS 0"),
    Command::new("script|flush", -2, flush, &[NoScript])
        .about("Forgets all cached scripts.", "SCRIPT FLUSH"),
    Command::new("script|kill", 2, |_, _| Err(busy::NOT_BUSY), &[NoScript, AllowBusy])
        .about("Stops a script that has run for too long, unless it has written.", "SCRIPT KILL"),
    Command::new("script|debug", 3, debug, &[NoScript])
        .about("Accepts only NO, since there is no debugger.", "SCRIPT DEBUG NO"),
    Command::help("script|help"),
];

pub fn eval(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [source, key_count] = arguments.words()?;
    let words = keys_and_arguments(key_count.integer()?, arguments)?;
    let digest = cache(engine, source)?;
    engine.scripts.cache.trim();
    run(engine, arguments, &digest, words)
}

pub fn evalsha(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [digest, key_count] = arguments.words()?;
    let digest = parse_digest(digest).ok_or(NO_SCRIPT)?;
    run(engine, arguments, &digest, keys_and_arguments(key_count.integer()?, arguments)?)
}

fn run(
    engine: &mut Engine,
    command: Arguments<'_>,
    digest: &Digest,
    words: [Request<'_>; 2],
) -> Result {
    let lua = lua::state(&mut engine.scripts.cache.lua)?;
    let script = engine.scripts.cache.touch(digest).ok_or(NO_SCRIPT)?;
    let (body, flags) = (lua.registry_value(&script.body)?, script.flags);
    let invocation = Invocation { command, name: digest, is_function: false, flags };
    invocation.run(engine, &lua, |run| lua::run_script(&lua, run, body, words))
}

/// Compiles a script into the cache, unless it is there.
fn cache(engine: &mut Engine, source: &[u8]) -> Result<Digest> {
    let digest = digest_of(source);
    if !engine.scripts.cache.contains(&digest) {
        let (flags, code) = header::of_script(source)?;
        let lua = lua::state(&mut engine.scripts.cache.lua)?;
        let body =
            lua::compile(&lua, "@user_script", code, room_bytes(engine, &lua)).map_err(|why| {
                Error::new(format_args!("Error compiling script (new function): {why}"))
            })?;
        engine.scripts.cache.insert(digest, body, flags);
    }
    Ok(digest)
}

pub fn parse_digest(word: &[u8]) -> Option<Digest> {
    Digest::try_from(word).ok().map(|digest| digest.map(|digit| digit.to_ascii_lowercase()))
}

fn load(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let digest = cache(engine, arguments.word()?)?;
    engine.scripts.cache.pin(&digest);
    engine.reply.bulk(digest);
    Ok(())
}

fn exists(engine: &mut Engine, digests: Arguments<'_>) -> Result {
    engine.reply.array(digests.len());
    for digest in digests.map(parse_digest) {
        engine.reply.integer(digest.is_some_and(|digest| engine.scripts.cache.contains(&digest)));
    }
    Ok(())
}

fn flush(engine: &mut Engine, options: Arguments<'_>) -> Result {
    if !is_flush_mode(options) {
        return Err(Error::new("SCRIPT FLUSH only support SYNC|ASYNC option"));
    }
    engine.scripts.cache.clear();
    engine.reply.ok();
    Ok(())
}

/// `redis-cli --ldb` ignores the refusal and sends its script, so the scripts are refused too.
fn debug(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let modes = &mut engine.caller().modes;
    match &*arguments.word()?.keyword() {
        "NO" => *modes -= Modes::WANTS_DEBUGGER,
        "YES" | "SYNC" => {
            *modes |= Modes::WANTS_DEBUGGER;
            return Err(Error::new("Perdura has no Lua debugger"));
        }
        _ => return Err(Error::new("Use SCRIPT DEBUG YES/SYNC/NO")),
    }
    engine.reply.ok();
    Ok(())
}
