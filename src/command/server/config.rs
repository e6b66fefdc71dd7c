//! `CONFIG`.

use crate::command::acl;
use crate::command::prelude::*;
use crate::command::table::Flag;
use crate::engine::glob;
use crate::settings::{has_no_effect, is_sensitive};

const FLAGS: &[Flag] = &[Admin, NoScript, Loading, Stale];

pub const SUBCOMMANDS: &[Command] = &[
    Command::server("config|get", -3, get, FLAGS)
        .syntax("pattern...")
        .about("Returns the settings whose names match patterns.", "CONFIG GET append*"),
    Command::server("config|set", -4, set, FLAGS)
        .secrets(|request, index| index >= 3 && is_sensitive(&request[index - 1]))
        .syntax("<setting value>...")
        .about("Changes settings, all of them or none.", "CONFIG SET appendfsync always"),
    Command::server("config|rewrite", 2, rewrite, FLAGS)
        .about("Writes the current settings into the config file.", "CONFIG REWRITE"),
    Command::server("config|resetstat", 2, resetstat, FLAGS)
        .about("Zeroes the counters of INFO.", "CONFIG RESETSTAT"),
    Command::help("config|help"),
];

fn get(call: &mut ServerCall<'_>, patterns: Arguments<'_>) -> Result {
    let patterns: Vec<_> = patterns.map(<[u8]>::to_ascii_lowercase).collect();
    let (names, globs): (Vec<_>, Vec<_>) =
        patterns.iter().partition(|pattern| glob::literal_prefix(pattern).len() == pattern.len());
    if let ([name], []) = (&names[..], &globs[..]) {
        let value = call.engine.settings().value(name);
        call.reply.map(value.iter().len());
        if let Some(value) = value {
            call.reply.bulk(name);
            call.reply.bulk(value);
        }
        return Ok(());
    }
    let is_wanted = |name: &str| {
        names.iter().any(|asked| *asked == name.as_bytes())
            || globs.iter().any(|pattern| glob::matches(pattern, name.as_bytes()))
    };
    let found = call.engine.settings().values(is_wanted);
    call.reply.map(found.len());
    for (name, value) in found {
        call.reply.bulk(name);
        call.reply.bulk(value);
    }
    Ok(())
}

fn set(call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
    let pairs: Vec<_> = arguments.pairs().map_err(|_| Error::SYNTAX)?.collect();
    let is_local = call.client().peer.is_local;
    let allow_protected = call.engine.settings().enable_protected_configs.allows(is_local);
    let settings = call.engine.settings().changed(&pairs, allow_protected).map_err(Error::new)?;
    let names = Vec::from_iter(pairs.iter().map(|&(name, _)| name));
    call.engine
        .host
        .apply_settings(&names, call.engine.settings(), &settings)
        .map_err(Error::new)?;
    for (name, _) in pairs.iter().filter(|(name, _)| has_no_effect(name)) {
        tracing::warn!("The setting {} has no effect in Perdura", name.escape_ascii());
    }
    call.engine.reconfigure(settings);
    call.reply.ok();
    Ok(())
}

fn rewrite(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.host.rewrite_config(&acl::settings_with_users(call.engine)?).map_err(Error::new)?;
    call.reply.ok();
    Ok(())
}

fn resetstat(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.engine.stats.reset();
    call.engine.keyspace.stats = Default::default();
    call.reply.ok();
    Ok(())
}
