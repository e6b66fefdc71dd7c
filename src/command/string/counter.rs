//! Strings as numbers.

use crate::command::prelude::*;
use crate::number::Extended;
use crate::value::{Str, StrRef};

pub fn incr(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    add(call, arguments.word()?, 1)
}

pub fn decr(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    add(call, arguments.word()?, -1)
}

pub fn incrby(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, amount] = arguments.words()?;
    add(call, key, amount.integer()?)
}

pub fn decrby(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, amount] = arguments.words()?;
    let amount = amount.integer()?.checked_neg();
    add(call, key, amount.ok_or(Error::fixed("ERR decrement would overflow"))?)
}

#[inline]
fn add(call: &mut Call<'_>, key: &[u8], amount: i64) -> Result {
    let old = call.keyspace.get::<Str>(key)?.map_or(Some(0), StrRef::as_integer);
    let new = old.ok_or(Error::NOT_INTEGER)?.checked_add(amount).ok_or(Error::OVERFLOW)?;
    call.keyspace.update_string(key, StrRef::Integer(new), "incrby");
    call.reply.integer(new);
    Ok(())
}

pub fn incrbyfloat(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, amount] = arguments.words()?;
    let old = call.keyspace.get::<Str>(key)?.unwrap_or(StrRef::Integer(0));
    let parse = |text: &[u8]| Extended::parse(text).ok_or(Error::NOT_FLOAT);
    // A chunked string is far longer than any number.
    let old = old.element().map_err(|_| Error::NOT_FLOAT)?;
    let new = parse(&old.text())?.checked_add(parse(amount)?).ok_or(Error::NOT_FINITE)?.to_text();
    call.keyspace.update_string(key, StrRef::Whole(new.as_bytes()), "incrbyfloat");
    call.effects.log("SET").word(key).word(&new).word("KEEPTTL");
    call.reply.bulk(new);
    Ok(())
}
