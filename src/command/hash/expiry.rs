//! The deadlines of fields, and the commands that read a field as they decide its fate.

use super::options::{Access, Expire, Options, names_alone};
use super::read::write_values;
use crate::command::deadline::TimeForm;
use crate::command::prelude::*;
use crate::engine::Effects;
use crate::keyspace::Keyspace;
use crate::protocol::{Reply, Request};
use crate::value::Hash;
use crate::value::hash::{Field, NewDeadline};

const NO_FIELD: i64 = -2;
const NO_DEADLINE: i64 = -1;
const REFUSED: i64 = 0;
const CHANGED: i64 = 1;
const DELETED: i64 = 2;

/// What a command does to the fields that it chooses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Persist,
    ExpireAt(u64),
    Delete,
}

impl Fate {
    pub fn of_deadline(deadline_ms: u64, keyspace: &Keyspace) -> Self {
        if keyspace.is_past(deadline_ms) { Self::Delete } else { Self::ExpireAt(deadline_ms) }
    }

    pub fn event(self) -> &'static str {
        match self {
            Self::Persist => "hpersist",
            Self::ExpireAt(_) => "hexpire",
            Self::Delete => "hdel",
        }
    }

    pub fn log(
        self,
        effects: &mut Effects,
        key: &[u8],
        names: impl IntoIterator<IntoIter: ExactSizeIterator<Item: AsRef<[u8]>>>,
    ) {
        let names = names.into_iter();
        match self {
            _ if names.len() == 0 => return,
            Self::Persist => effects.log("HPERSIST").word(key),
            Self::ExpireAt(deadline_ms) => effects.log("HPEXPIREAT").word(key).integer(deadline_ms),
            Self::Delete => effects.log("HDEL").word(key),
        };
        if self != Self::Delete {
            effects.word("FIELDS").integer(names.len());
        }
        effects.words(names);
    }

    /// Replies with an array. `answer` writes each name's item, and tells whether to choose it.
    fn apply(
        self,
        call: &mut Call<'_>,
        key: &[u8],
        names: Request<'_>,
        answer: impl Fn(&mut Reply, Option<Field<'_>>) -> bool,
    ) -> Result {
        let Call { keyspace, reply, effects, .. } = call;
        keyspace.edit_or_create::<Hash, _>(key, self.event(), |hash| {
            reply.array(names.len());
            let changed = names.iter().filter(|name| {
                answer(reply, hash.view().get(name))
                    && match self {
                        Self::Persist => hash.set_deadline(name, None),
                        Self::ExpireAt(deadline_ms) => hash.set_deadline(name, Some(deadline_ms)),
                        Self::Delete => hash.remove(name),
                    }
            });
            self.log(effects, key, changed.collect::<Vec<_>>());
        })?;
        Ok(())
    }
}

/// `HEXPIRE key time [NX | XX | GT | LT] FIELDS numfields field [field ...]`, and its kin.
pub fn hexpire(call: &mut Call<'_>, mut arguments: Arguments<'_>, form: TimeForm) -> Result {
    let key = arguments.word()?;
    let parsed = Expire::parse(arguments, form, call.keyspace);
    let Expire { deadline_ms, condition, names } = wrong_type_first(call, key, parsed)?;
    let fate = Fate::of_deadline(deadline_ms, call.keyspace);
    let allows = |old_ms| condition.is_none_or(|condition| condition.allows(old_ms, deadline_ms));
    fate.apply(call, key, names, |reply, field| {
        let code = match field {
            None => NO_FIELD,
            Some(field) if !allows(field.deadline_ms) => REFUSED,
            Some(_) if fate == Fate::Delete => DELETED,
            Some(_) => CHANGED,
        };
        reply.integer(code);
        code >= CHANGED
    })
}

/// `HPERSIST key FIELDS numfields field [field ...]`
pub fn hpersist(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let names = wrong_type_first(call, key, names_alone(arguments))?;
    Fate::Persist.apply(call, key, names, |reply, field| {
        let code =
            field.map_or(NO_FIELD, |field| field.deadline_ms.map_or(NO_DEADLINE, |_| CHANGED));
        reply.integer(code);
        code == CHANGED
    })
}

/// `HTTL key FIELDS numfields field [field ...]`, and its kin.
pub fn httl(call: &mut Call<'_>, mut arguments: Arguments<'_>, form: TimeForm) -> Result {
    let now_ms = call.keyspace.now_ms();
    let hash = call.keyspace.get::<Hash>(arguments.word()?)?;
    let names = names_alone(arguments)?;
    call.reply.array(names.len());
    for name in names.iter() {
        let Some(field) = hash.and_then(|hash| hash.get(name)) else {
            call.reply.integer(NO_FIELD);
            continue;
        };
        match field.deadline_ms {
            None => call.reply.integer(NO_DEADLINE),
            Some(deadline_ms) if deadline_ms <= now_ms => call.reply.integer(NO_FIELD),
            Some(deadline_ms) => call.reply.unsigned(match form {
                TimeForm::Seconds => (deadline_ms - now_ms).div_ceil(1000),
                TimeForm::Milliseconds => deadline_ms - now_ms,
                TimeForm::UnixSeconds => deadline_ms.div_ceil(1000),
                TimeForm::UnixMilliseconds => deadline_ms,
            }),
        }
    }
    Ok(())
}

/// `HGETDEL key FIELDS numfields field [field ...]`
pub fn hgetdel(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let names = wrong_type_first(call, key, names_alone(arguments))?;
    Fate::Delete.apply(call, key, names, answer_with_value)
}

/// `HGETEX key [EX | PX | EXAT | PXAT time | PERSIST] FIELDS numfields field [field ...]`
pub fn hgetex(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let parsed = Options::parse(arguments, Access::Get, call.keyspace);
    let Options { deadline, fields: names, .. } = wrong_type_first(call, key, parsed)?;
    let fate = match deadline {
        Some(NewDeadline::At(deadline_ms)) => Fate::of_deadline(deadline_ms, call.keyspace),
        Some(NewDeadline::Clear) => Fate::Persist,
        Some(NewDeadline::Keep) | None => {
            write_values(call.reply, call.keyspace.get::<Hash>(key)?, names.iter());
            return Ok(());
        }
    };
    fate.apply(call, key, names, answer_with_value)
}

fn answer_with_value(reply: &mut Reply, field: Option<Field<'_>>) -> bool {
    reply.element_or_null(field.map(|field| field.value));
    field.is_some()
}

/// These commands report a key of the wrong type ahead of any fault in their arguments.
fn wrong_type_first<T>(call: &mut Call<'_>, key: &[u8], parsed: Result<T>) -> Result<T> {
    if parsed.is_err() {
        call.keyspace.get::<Hash>(key)?;
    }
    parsed
}
