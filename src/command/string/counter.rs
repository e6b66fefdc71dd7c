//! Strings as numbers.

use crate::command::prelude::*;
use crate::number::Extended;
use crate::value::{Str, StrRef};

pub fn incr(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    add(engine, arguments.word()?, 1)
}

pub fn decr(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    add(engine, arguments.word()?, -1)
}

pub fn incrby(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [key, amount] = arguments.words()?;
    add(engine, key, amount.integer()?)
}

pub fn decrby(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [key, amount] = arguments.words()?;
    let amount = amount.integer()?.checked_neg();
    add(engine, key, amount.ok_or(Error::fixed("ERR decrement would overflow"))?)
}

#[inline]
fn add(engine: &mut Engine, key: &[u8], amount: i64) -> Result {
    let old = engine.keyspace.get::<Str>(key)?.map_or(Some(0), StrRef::as_integer);
    let new = old.ok_or(Error::NOT_INTEGER)?.checked_add(amount).ok_or(Error::OVERFLOW)?;
    engine.keyspace.update_string(key, StrRef::Integer(new), "incrby");
    engine.reply.integer(new);
    Ok(())
}

pub fn incrbyfloat(engine: &mut Engine, mut arguments: Arguments<'_>) -> Result {
    let [key, amount] = arguments.words()?;
    let old = engine.keyspace.get::<Str>(key)?.unwrap_or(StrRef::Integer(0));
    let parse = |text: &[u8]| Extended::parse(text).ok_or(Error::NOT_FLOAT);
    let new = parse(&old.text())?.checked_add(parse(amount)?).ok_or(Error::NOT_FINITE)?.to_text();
    engine.keyspace.update_string(key, StrRef::Whole(new.as_bytes()), "incrbyfloat");
    engine.effects.log("SET").word(key).word(&new).word("KEEPTTL");
    engine.reply.bulk(new);
    Ok(())
}
