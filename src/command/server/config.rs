//! `CONFIG`.

use crate::command::prelude::*;
use crate::command::table::Flag;
use crate::command::{acl, glob};
use crate::settings::has_no_effect;

const FLAGS: &[Flag] = &[Admin, NoScript, Loading, Stale];

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("config|get", -3, get, FLAGS)
        .about("Returns the settings whose names match patterns.", "CONFIG GET append*"),
    Command::new("config|set", -4, set, FLAGS)
        .about("Changes settings, all of them or none.", "CONFIG SET appendfsync always"),
    Command::new("config|rewrite", 2, rewrite, FLAGS)
        .about("Writes the current settings into the config file.", "CONFIG REWRITE"),
    Command::new("config|resetstat", 2, resetstat, FLAGS)
        .about("Zeroes the counters of INFO.", "CONFIG RESETSTAT"),
    Command::help("config|help"),
];

fn get(engine: &mut Engine, patterns: Arguments<'_>) -> Result {
    let patterns: Vec<_> = patterns.map(<[u8]>::to_ascii_lowercase).collect();
    let is_wanted =
        |name: &str| patterns.iter().any(|pattern| glob::matches(pattern, name.as_bytes()));
    let found: Vec<_> = engine.settings().values().filter(|(name, _)| is_wanted(name)).collect();
    engine.reply.map(found.len());
    for (name, value) in found {
        engine.reply.bulk(name);
        engine.reply.bulk(value);
    }
    Ok(())
}

fn set(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    let pairs: Vec<_> = arguments.pairs().map_err(|_| Error::SYNTAX)?.collect();
    let is_local = engine.caller().peer.is_local;
    let allow_protected = engine.settings().enable_protected_configs.allows(is_local);
    let settings = engine.settings().changed(&pairs, allow_protected).map_err(Error::new)?;
    let names = Vec::from_iter(pairs.iter().map(|&(name, _)| name));
    engine.host.apply_settings(&names, engine.settings(), &settings).map_err(Error::new)?;
    for (name, _) in pairs.iter().filter(|(name, _)| has_no_effect(name)) {
        tracing::warn!("The setting {} has no effect in Perdura", name.escape_ascii());
    }
    engine.reconfigure(settings);
    engine.reply.ok();
    Ok(())
}

fn rewrite(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.host.rewrite_config(&acl::settings_with_users(engine)?).map_err(Error::new)?;
    engine.reply.ok();
    Ok(())
}

fn resetstat(engine: &mut Engine, _: Arguments<'_>) -> Result {
    engine.stats.reset();
    engine.keyspace.stats = Default::default();
    engine.reply.ok();
    Ok(())
}
