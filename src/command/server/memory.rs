//! `MEMORY`.

use crate::command::prelude::*;
use crate::keyspace::Entry;

pub const SUBCOMMANDS: &[Command] = &[
    Command::new("memory|usage", -3, usage, &[ReadOnly])
        .keys(&[Keys::at(2, KeyUse::PEEK)])
        .about("Estimates the bytes that a key and its value take.", "MEMORY USAGE hash"),
    Command::help("memory|help"),
];

fn usage(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    // Values keep count of their size, so there is nothing to sample.
    while arguments.accept("SAMPLES") {
        if arguments.word()?.integer()? < 0 {
            return Err(Error::SYNTAX);
        }
    }
    arguments.finish()?;
    match engine.keyspace.inspect(key) {
        Some(entry) => {
            let outside_bytes = if entry.is_shared() { entry.value().estimated_bytes() } else { 0 };
            engine.reply.count(size_of::<Entry>() + entry.size() + outside_bytes);
        }
        None => engine.reply.null(),
    }
    Ok(())
}
