//! The commands that store whole strings.

use super::options::{Expiry, Grammar, Options};
use crate::command::deadline::TimeForm;
use crate::command::keys::{expire_at, remove_deadline};
use crate::command::prelude::*;
use crate::keyspace::{Event, Ttl};
use crate::value::{Str, StrRef};

pub fn set(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [key, value] = arguments.words()?;
    if arguments.is_empty() {
        engine.keyspace.set_string(key, StrRef::new(value), Ttl::Clear);
        engine.reply.ok();
        return Ok(());
    }
    set_with(engine, key, value, &Options::parse(arguments, Grammar::Set)?, arguments.name)
}

pub fn getset(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [key, value] = arguments.words()?;
    set_with(
        engine,
        key,
        value,
        &Options { returns_old: true, ..Options::default() },
        arguments.name,
    )
}

pub fn setex(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    set_expiring(engine, arguments, TimeForm::Seconds)
}

pub fn psetex(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    set_expiring(engine, arguments, TimeForm::Milliseconds)
}

fn set_expiring(engine: &mut Engine, mut arguments: Arguments<'_>, form: TimeForm) -> Result {
    let [key, time, value] = arguments.words()?;
    let options = Options { expiry: Some(Expiry::Time(form, time)), ..Options::default() };
    set_with(engine, key, value, &options, arguments.name)
}

fn set_with(
    engine: &mut Engine,
    key: &[u8],
    value: &[u8],
    options: &Options<'_>,
    name: &str,
) -> Result {
    let ttl = options.ttl(engine.keyspace.now_ms(), name)?;
    let mut allowed = options.must_exist.is_none_or(|must| must == exists(engine, key));
    if options.returns_old || options.comparison.is_some() {
        let old = engine.keyspace.get::<Str>(key)?;
        if let Some(comparison) = options.comparison {
            allowed &= comparison.holds_for(old)?;
        }
        if options.returns_old {
            engine.reply.element_or_null(old.map(StrRef::element));
        }
    }
    if allowed {
        store(engine, key, value, ttl);
    }
    match (options.returns_old, allowed) {
        (true, _) => {}
        (false, true) => engine.reply.ok(),
        (false, false) => engine.reply.null(),
    }
    Ok(())
}

/// `SETNX` too.
pub fn msetnx(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    set_all(engine, arguments.pairs()?, Some(false), Ttl::Clear)
}

pub fn mset(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    for (key, value) in arguments.pairs()? {
        engine.keyspace.set_string(key, StrRef::new(value), Ttl::Clear);
    }
    engine.reply.ok();
    Ok(())
}

pub fn msetex(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let invalid = |_| Error::fixed("ERR invalid numkeys value");
    let count = arguments.word()?.integer_in(1..=i32::MAX.into()).map_err(invalid)?;
    let words = arguments.take_words(count as usize * 2);
    let words = words.ok_or(Error::fixed("ERR wrong number of key-value pairs"))?;
    let options = Options::parse(arguments, Grammar::MsetEx)?;
    let ttl = options.ttl(engine.keyspace.now_ms(), arguments.name)?;
    set_all(engine, words.pairs(), options.must_exist, ttl)
}

/// Stores all the pairs or none, and answers 1 or 0.
fn set_all<'a>(
    engine: &mut Engine,
    pairs: impl Iterator<Item = (&'a [u8], &'a [u8])> + Clone,
    must_exist: Option<bool>,
    ttl: Ttl,
) -> Result {
    let allowed =
        must_exist.is_none_or(|must| pairs.clone().all(|(key, _)| exists(engine, key) == must));
    if allowed {
        pairs.for_each(|(key, value)| store(engine, key, value, ttl));
    }
    engine.reply.integer(allowed);
    Ok(())
}

fn exists(engine: &mut Engine, key: &[u8]) -> bool {
    engine.keyspace.kind_of(key).is_some()
}

/// Stores a string, and logs that with no condition and an absolute deadline.
fn store(engine: &mut Engine, key: &[u8], value: &[u8], ttl: Ttl) {
    if let Ttl::At(deadline) = ttl
        && engine.keyspace.is_past(deadline)
    {
        return expire_at(engine, key, deadline);
    }
    engine.keyspace.set_string(key, StrRef::new(value), ttl);
    let effect = engine.effects.log("SET").word(key).word(value);
    match ttl {
        Ttl::Clear => {}
        Ttl::Keep => _ = effect.word("KEEPTTL"),
        Ttl::At(deadline) => {
            effect.word("PXAT").integer(deadline);
            engine.keyspace.notify(Event::generic("expire"), key);
        }
    }
}

pub fn getex(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let options = Options::parse(arguments, Grammar::GetEx)?;
    let Some(string) = engine.keyspace.get::<Str>(key)? else {
        engine.reply.null();
        return Ok(());
    };
    engine.reply.element(string.element());
    match options.ttl(engine.keyspace.now_ms(), arguments.name)? {
        Ttl::At(deadline) => expire_at(engine, key, deadline),
        _ if options.expiry.is_some() => _ = remove_deadline(engine, key),
        _ => {}
    }
    Ok(())
}
