//! The commands that store whole strings.

use super::options::{Expiry, Grammar, Options};
use crate::command::arguments::Only;
use crate::command::deadline::TimeForm;
use crate::command::keys::{expire_at, remove_deadline};
use crate::command::prelude::*;
use crate::command::string_reply::write_string;
use crate::keyspace::{Event, Ttl};
use crate::protocol::Blob;
use crate::value::{Str, StrRef};

pub fn set(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, value) = (arguments.word()?, arguments.blob()?);
    if arguments.is_empty() {
        StrRef::with(value, |value| call.keyspace.set_string(key, value, Ttl::Clear));
        call.reply.ok();
        return Ok(());
    }
    set_with(call, key, value, &Options::parse(arguments, Grammar::Set)?, arguments.name)
}

pub fn getset(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, value) = (arguments.word()?, arguments.blob()?);
    set_with(call, key, value, &Options { returns_old: true, ..Options::default() }, arguments.name)
}

pub fn setex(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_expiring(call, arguments, TimeForm::Seconds)
}

pub fn psetex(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_expiring(call, arguments, TimeForm::Milliseconds)
}

fn set_expiring(call: &mut Call<'_>, mut arguments: Arguments<'_>, form: TimeForm) -> Result {
    let ([key, time], value) = (arguments.words()?, arguments.blob()?);
    let options = Options { expiry: Some(Expiry::Time(form, time)), ..Options::default() };
    set_with(call, key, value, &options, arguments.name)
}

fn set_with(
    call: &mut Call<'_>,
    key: &[u8],
    value: Blob<'_>,
    options: &Options<'_>,
    name: &str,
) -> Result {
    let ttl = options.ttl(call.keyspace.now_ms(), name)?;
    let mut allowed = options.only.is_none_or(|only| only.allows(exists(call, key)));
    if options.returns_old || options.comparison.is_some() {
        let old = call.keyspace.get::<Str>(key)?;
        if let Some(comparison) = options.comparison {
            allowed &= comparison.holds_for(old)?;
        }
        if options.returns_old {
            write_string(call.reply, old);
        }
    }
    if allowed {
        store(call, key, value, ttl);
    }
    match (options.returns_old, allowed) {
        (true, _) => {}
        (false, true) => call.reply.ok(),
        (false, false) => call.reply.null(),
    }
    Ok(())
}

/// `SETNX` too.
pub fn msetnx(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_all(call, arguments.blob_pairs()?, Some(Only::IfMissing), Ttl::Clear)
}

pub fn mset(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    for (key, value) in arguments.blob_pairs()? {
        StrRef::with(value, |value| call.keyspace.set_string(key, value, Ttl::Clear));
    }
    call.reply.ok();
    Ok(())
}

pub fn msetex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let invalid = |_| Error::fixed("ERR invalid numkeys value");
    let count = arguments.word()?.integer_in(1..=i32::MAX.into()).map_err(invalid)?;
    let words = arguments.take_words(count as usize * 2);
    let words = words.ok_or(Error::fixed("ERR wrong number of key-value pairs"))?;
    let options = Options::parse(arguments, Grammar::MsetEx)?;
    let ttl = options.ttl(call.keyspace.now_ms(), arguments.name)?;
    set_all(call, words.blob_pairs(), options.only, ttl)
}

/// Stores all the pairs or none, and answers 1 or 0.
fn set_all<'a>(
    call: &mut Call<'_>,
    pairs: impl Iterator<Item = (&'a [u8], Blob<'a>)> + Clone,
    only: Option<Only>,
    ttl: Ttl,
) -> Result {
    let allowed =
        only.is_none_or(|only| pairs.clone().all(|(key, _)| only.allows(exists(call, key))));
    if allowed {
        pairs.for_each(|(key, value)| store(call, key, value, ttl));
    }
    call.reply.integer(allowed);
    Ok(())
}

fn exists(call: &mut Call<'_>, key: &[u8]) -> bool {
    call.keyspace.kind_of(key).is_some()
}

/// Stores a string, and logs that with no condition and an absolute deadline.
fn store(call: &mut Call<'_>, key: &[u8], value: Blob<'_>, ttl: Ttl) {
    if let Ttl::At(deadline) = ttl
        && call.keyspace.is_past(deadline)
    {
        return expire_at(call, key, deadline);
    }
    StrRef::with(value, |value| call.keyspace.set_string(key, value, ttl));
    let effect = call.effects.log("SET").word(key).blob(value);
    match ttl {
        Ttl::Clear => {}
        Ttl::Keep => _ = effect.word("KEEPTTL"),
        Ttl::At(deadline) => {
            effect.word("PXAT").integer(deadline);
            call.keyspace.notify(Event::generic("expire"), key);
        }
    }
}

pub fn getex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let options = Options::parse(arguments, Grammar::GetEx)?;
    let Some(string) = call.keyspace.get::<Str>(key)? else {
        call.reply.null();
        return Ok(());
    };
    write_string(call.reply, Some(string));
    match options.ttl(call.keyspace.now_ms(), arguments.name)? {
        Ttl::At(deadline) => expire_at(call, key, deadline),
        _ if options.expiry.is_some() => _ = remove_deadline(call, key),
        _ => {}
    }
    Ok(())
}
