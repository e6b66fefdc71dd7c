//! Setting and reading keys' deadlines.

use crate::command::deadline::{TimeForm, invalid_expire_time};
use crate::command::prelude::*;
use crate::keyspace::Entry;

/// `NX`, `XX`, `GT` and `LT`.
#[derive(Default)]
struct Conditions {
    if_none: bool,
    if_some: bool,
    if_later: bool,
    if_sooner: bool,
}

impl Conditions {
    fn parse(options: Arguments<'_>) -> Result<Self> {
        let mut conditions = Self::default();
        for option in options {
            match &*option.keyword() {
                "NX" => conditions.if_none = true,
                "XX" => conditions.if_some = true,
                "GT" => conditions.if_later = true,
                "LT" => conditions.if_sooner = true,
                _ => return Err(Error::quoting("Unsupported option ", option, "")),
            }
        }
        if conditions.if_none && (conditions.if_some || conditions.if_later || conditions.if_sooner)
        {
            return Err(Error::new(
                "NX and XX, GT or LT options at the same time are not compatible",
            ));
        }
        if conditions.if_later && conditions.if_sooner {
            return Err(Error::new("GT and LT options at the same time are not compatible"));
        }
        Ok(conditions)
    }

    /// Having no deadline counts as having the latest.
    fn allow(&self, old: Option<u64>, new: u64) -> bool {
        match old {
            None => !self.if_some && !self.if_later,
            Some(old) => {
                !self.if_none && (!self.if_later || new > old) && (!self.if_sooner || new < old)
            }
        }
    }
}

pub fn expire(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_deadline(call, arguments, TimeForm::Seconds)
}

pub fn pexpire(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_deadline(call, arguments, TimeForm::Milliseconds)
}

pub fn expireat(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_deadline(call, arguments, TimeForm::UnixSeconds)
}

pub fn pexpireat(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    set_deadline(call, arguments, TimeForm::UnixMilliseconds)
}

fn set_deadline(call: &mut Call<'_>, mut arguments: Arguments<'_>, form: TimeForm) -> Result {
    let [key, time] = arguments.words()?;
    let conditions = Conditions::parse(arguments)?;
    let deadline = form.deadline(time.integer()?, call.keyspace.now_ms());
    let deadline = deadline.ok_or_else(|| invalid_expire_time(arguments.name))?.max(0) as u64;
    let entry = call.keyspace.lookup(key);
    let allowed = entry.is_some_and(|entry| conditions.allow(entry.deadline(), deadline));
    if allowed {
        expire_at(call, key, deadline);
    }
    call.reply.integer(allowed);
    Ok(())
}

/// Gives an existing key a deadline, or deletes the key if that is past, and logs which.
pub fn expire_at(call: &mut Call<'_>, key: &[u8], deadline: u64) {
    if !call.keyspace.is_past(deadline) {
        call.keyspace.set_deadline(key, Some(deadline));
        call.effects.log("PEXPIREAT").word(key).integer(deadline);
    } else if call.keyspace.remove(key) {
        call.effects.log("DEL").word(key);
    }
}

pub fn persist(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let had_deadline = remove_deadline(call, arguments.word()?);
    call.reply.integer(had_deadline);
    Ok(())
}

/// Removes a key's deadline and logs that, and returns whether it had one.
pub fn remove_deadline(call: &mut Call<'_>, key: &[u8]) -> bool {
    let had_deadline = call.keyspace.lookup(key).and_then(Entry::deadline).is_some();
    if had_deadline {
        call.keyspace.set_deadline(key, None);
        call.effects.log("PERSIST").word(key);
    }
    had_deadline
}

pub fn ttl(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    reply_deadline(call, arguments, call.keyspace.now_ms(), 1000)
}

pub fn pttl(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    reply_deadline(call, arguments, call.keyspace.now_ms(), 1)
}

pub fn expiretime(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    reply_deadline(call, arguments, 0, 1000)
}

pub fn pexpiretime(call: &mut Call<'_>, arguments: Arguments<'_>) -> Result {
    reply_deadline(call, arguments, 0, 1)
}

fn reply_deadline(
    call: &mut Call<'_>,
    mut arguments: Arguments<'_>,
    from_ms: u64,
    unit_ms: u64,
) -> Result {
    const NO_KEY: i64 = -2;
    const NO_DEADLINE: i64 = -1;
    let entry = call.keyspace.inspect(arguments.word()?);
    match entry.and_then(Entry::deadline) {
        Some(deadline) => {
            let rounded_ms = deadline.saturating_sub(from_ms).saturating_add(unit_ms / 2);
            call.reply.unsigned(rounded_ms / unit_ms);
        }
        None => call.reply.integer(if entry.is_some() { NO_DEADLINE } else { NO_KEY }),
    }
    Ok(())
}
