//! Writing and removing fields.

use super::expiry::Fate;
use super::options::{Access, Options};
use crate::command::prelude::*;
use crate::engine::Effects;
use crate::keyspace::Event;
use crate::number::Extended;
use crate::value::hash::NewDeadline;
use crate::value::{Edit, Hash, HashRef, Kind};

/// `HSET key field value [field value ...]`
pub fn hset(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    let added = set_pairs(call, arguments)?;
    call.reply.count(added);
    Ok(())
}

/// `HMSET key field value [field value ...]`
pub fn hmset(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_pairs(call, arguments)?;
    call.reply.ok();
    Ok(())
}

/// `HSETNX key field value`
pub fn hsetnx(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name, value] = arguments.words()?;
    let added = call.keyspace.edit_or_create::<Hash, _>(key, "hset", |hash| {
        hash.view().get(name).is_none() && hash.set(name, value, NewDeadline::Clear)
    })?;
    call.reply.integer(added);
    Ok(())
}

/// `HSETEX key [FNX | FXX] [EX | PX | EXAT | PXAT time | KEEPTTL] FIELDS numfields field value ...`
pub fn hsetex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let Call { keyspace, reply, effects, .. } = call;
    let key = arguments.word()?;
    let Options { deadline, only, fields } = Options::parse(arguments, Access::Set, keyspace)?;
    let names = || fields.pairs().map(|(name, _)| name);
    let fate = match deadline {
        Some(NewDeadline::At(deadline_ms)) => Some(Fate::of_deadline(deadline_ms, keyspace)),
        _ => None,
    };

    let written = keyspace.edit_or_create::<Hash, _>(key, "hset", |hash| {
        let exists = |name| hash.view().get(name).is_some();
        if only.is_some_and(|only| !names().all(|name| only.allows(exists(name)))) {
            return false;
        }
        set_all(hash, fields.pairs(), deadline.unwrap_or(NewDeadline::Clear));
        if fate != Some(Fate::Delete) {
            effects.log("HSET").word(key).words(fields.iter());
        }
        if deadline == Some(NewDeadline::Keep) {
            names().for_each(|name| log_kept_deadline(effects, key, hash.view(), name));
        }
        true
    })?;
    if written && let Some(fate) = fate {
        fate.log(effects, key, names());
        if fate == Fate::Delete {
            keyspace.edit::<Hash, _>(key, fate.event(), |hash| remove_all(hash, names()))?;
        } else {
            keyspace.notify(Event::of(Kind::Hash, fate.event()), key);
        }
    }
    reply.integer(written);
    Ok(())
}

/// `HINCRBY key field increment`
pub fn hincrby(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let ([key, name], increment) = (arguments.words()?, arguments.word()?.integer()?);
    call.keyspace.edit_or_create::<Hash, _>(key, "hincrby", |hash| {
        let old = hash.view().get(name).map_or(Some(0), |field| field.value.as_integer());
        let old = old.ok_or(Error::fixed("ERR hash value is not an integer"))?;
        let sum = old.checked_add(increment).ok_or(Error::OVERFLOW)?;
        hash.set(name, itoa::Buffer::new().format(sum).as_bytes(), NewDeadline::Keep);
        call.reply.integer(sum);
        Ok(())
    })?
}

/// `HINCRBYFLOAT key field increment`
pub fn hincrbyfloat(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [key, name, increment] = arguments.words()?;
    let increment = Extended::parse(increment).ok_or(Error::NOT_FLOAT)?;
    if !increment.is_finite() {
        return Err(Error::fixed("ERR value is NaN or Infinity"));
    }
    call.keyspace.edit_or_create::<Hash, _>(key, "hincrbyfloat", |hash| {
        let old = match hash.view().get(name) {
            Some(field) => Extended::parse(&field.value.text()),
            None => Some(Extended::default()),
        };
        let old = old.ok_or(Error::fixed("ERR hash value is not a float"))?;
        let sum = old.checked_add(increment).ok_or(Error::NOT_FINITE)?.to_text();
        hash.set(name, sum.as_bytes(), NewDeadline::Keep);
        call.effects.log("HSET").words([key, name, sum.as_bytes()]);
        log_kept_deadline(call.effects, key, hash.view(), name);
        call.reply.bulk(sum);
        Ok(())
    })?
}

/// `HDEL key field [field ...]`
pub fn hdel(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let removed = call.keyspace.edit::<Hash, _>(key, "hdel", |hash| remove_all(hash, arguments))?;
    call.reply.count(removed.unwrap_or(0));
    Ok(())
}

#[inline]
fn set_pairs(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result<usize> {
    let (key, pairs) = (arguments.word()?, arguments.pairs()?);
    let set = |hash: &mut Edit<'_, Hash>| set_all(hash, pairs, NewDeadline::Clear);
    Ok(call.keyspace.edit_or_create(key, "hset", set)?)
}

/// Returns how many fields are new.
#[inline]
fn set_all<'a>(
    hash: &mut Edit<'_, Hash>,
    pairs: impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])>,
    deadline: NewDeadline,
) -> usize {
    hash.prepare(pairs.len());
    pairs.filter(|(name, value)| hash.set(name, value, deadline)).count()
}

fn remove_all<'a>(hash: &mut Edit<'_, Hash>, names: impl Iterator<Item = &'a [u8]>) -> usize {
    names.filter(|name| hash.remove(name)).count()
}

/// A logged `HSET` clears the field's deadline, so the log must give it again.
fn log_kept_deadline(effects: &mut Effects, key: &[u8], hash: HashRef<'_>, name: &[u8]) {
    if let Some(deadline_ms) = hash.get(name).and_then(|field| field.deadline_ms) {
        Fate::ExpireAt(deadline_ms).log(effects, key, [name]);
    }
}
