//! `XADD`, `XTRIM` and `XSETID`.

use super::common::notify;
use super::delete::{log_removals, references_named};
use super::id::{self, NewId};
use super::producers::{Sender, count_duplicate};
use crate::command::prelude::*;
use crate::value::Stream;
use crate::value::stream::{Id, References, Threshold, Trim, fits_in_node};

/// Without `LIMIT`, an approximate trim deletes at most this many nodes' worth of entries,
const DEFAULT_LIMIT_NODES: usize = 100;
/// this many entries if nodes have no limit,
const FALLBACK_LIMIT: usize = 10_000;
/// and never more than this.
const MAX_DEFAULT_LIMIT: usize = 1_000_000;

/// The options that `XADD` and `XTRIM` share.
#[derive(Default)]
struct TrimOptions {
    threshold: Option<Threshold>,
    is_approximate: bool,
    limit: Option<usize>,
    references: Option<References>,
}

impl TrimOptions {
    /// Reads one option, and returns false if `keyword` starts none.
    fn accept(&mut self, keyword: &str, arguments: &mut Arguments<'_>) -> Result<bool> {
        match keyword {
            "MAXLEN" | "MINID" if arguments.peek().is_some() => {
                if self.threshold.is_some() {
                    return Err(syntax(
                        "MAXLEN and MINID options at the same time are not compatible",
                    ));
                }
                if arguments.len() > 1 && matches!(arguments.peek(), Some(b"~" | b"=")) {
                    self.is_approximate = arguments.word()? == b"~";
                }
                self.threshold = Some(match keyword {
                    "MAXLEN" => Threshold::MaxLen(size(keyword, arguments.word()?)?),
                    _ => Threshold::MinId(id::exact(arguments.word()?)?),
                });
            }
            "LIMIT" if arguments.peek().is_some() => {
                self.limit = Some(size(keyword, arguments.word()?)?)
            }
            _ => match (self.references, references_named(keyword)) {
                (None, Some(references)) => self.references = Some(references),
                _ => return Ok(false),
            },
        }
        Ok(true)
    }

    fn finish(self, call: &Call<'_>) -> Result<Option<Trim>> {
        if self.threshold.is_none() && self.limit > Some(0) {
            return Err(syntax("LIMIT cannot be used without specifying a trimming strategy"));
        }
        let limit = match (self.limit, self.is_approximate) {
            // Redis logs an approximate trim as an exact one, with its `LIMIT` left in.
            _ if call.keyspace.replaying => usize::MAX,
            (Some(_), false) => {
                return Err(syntax("LIMIT cannot be used without the special ~ option"));
            }
            (Some(0), true) | (None, false) => usize::MAX,
            (Some(limit), true) => limit,
            (None, true) => match call.settings.stream_node_max_entries {
                0 => FALLBACK_LIMIT,
                entries => entries.saturating_mul(DEFAULT_LIMIT_NODES).min(MAX_DEFAULT_LIMIT),
            },
        };
        let (is_approximate, references) =
            (self.is_approximate, self.references.unwrap_or_default());
        Ok(self.threshold.map(|threshold| Trim { threshold, is_approximate, limit, references }))
    }
}

fn syntax(detail: &str) -> Error {
    Error::new(format_args!("syntax error, {detail}"))
}

fn size(option: &str, word: &[u8]) -> Result<usize> {
    let negative = |_| Error::new(format_args!("The {option} argument must be >= 0."));
    word.integer()?.try_into().map_err(negative)
}

pub fn xadd(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let key = arguments.word()?;
    let (mut options, mut may_create) = (TrimOptions::default(), true);
    let (mut new_id, mut sender) = (NewId::FromClock, None);
    while let Some(word) = arguments.next() {
        match &*word.keyword() {
            "NOMKSTREAM" => may_create = false,
            keyword if options.accept(keyword, &mut arguments)? => {}
            keyword if Sender::is_next(keyword, &arguments) => {
                if sender.is_some() {
                    return Err(syntax("IDMP/IDMPAUTO specified multiple times"));
                }
                sender = Some(Sender::parse(keyword, &mut arguments)?);
            }
            _ => {
                new_id = NewId::parse(word)?;
                break;
            }
        }
    }
    // Redis logs a producer's entry with the ID that it got.
    if sender.is_some() && new_id != NewId::FromClock && !call.keyspace.replaying {
        return Err(syntax("IDMP/IDMPAUTO can be used only with auto-generated IDs"));
    }
    let (trim, fields) = (options.finish(call)?, arguments.pairs()?);
    if arguments.is_empty() {
        return Err(arguments.wrong_number());
    }
    if new_id == NewId::Exact(Id::ZERO) {
        return Err(Error::fixed("ERR The ID specified in XADD must be greater than 0-0"));
    }
    if !may_create && call.keyspace.get::<Stream>(key)?.is_none() {
        call.reply.null();
        return Ok(());
    }
    let message = sender.map(|sender| sender.message(fields.clone()));
    if let Some(message) = message.as_ref().filter(|_| new_id == NewId::FromClock) {
        let earlier = message.find(call, key)?;
        // Redis logs what it turned away too, and only that still has its `*`.
        if earlier.is_some() || call.keyspace.replaying {
            call.reply.bulk_or_null(earlier.map(Id::text));
            return count_duplicate(call, key);
        }
    }
    let now_ms = call.keyspace.now_ms();
    let id = call.keyspace.edit_or_create::<Stream, _>(key, "xadd", |stream| {
        let id = new_id.after(stream.entries().last_id, now_ms)?;
        if !fits_in_node(arguments.len(), arguments.rest().size()) {
            return Err(Error::fixed("ERR Elements are too large to be stored"));
        }
        stream.append(id, fields);
        Ok(id)
    })??;
    let text = id.text();
    call.effects.log("XADD").word(key).word(&text).words(arguments);
    if let Some(message) = message {
        message.record(call, key, id)?;
    }
    if let Some(trim) = trim {
        apply_trim(call, key, trim)?;
    }
    call.reply.bulk(text);
    Ok(())
}

pub fn xtrim(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let (key, mut options) = (arguments.word()?, TrimOptions::default());
    while let Some(word) = arguments.next() {
        if !options.accept(&word.keyword(), &mut arguments)? {
            return Err(Error::SYNTAX);
        }
    }
    if options.threshold.is_none() && options.limit <= Some(0) {
        return Err(syntax("XTRIM must be called with a trimming strategy"));
    }
    let trim = options.finish(call)?;
    let count = trim.map_or(Ok(0), |trim| apply_trim(call, key, trim))?;
    call.reply.count(count);
    Ok(())
}

/// Logs the outcome, since where an approximate trim stops depends on the nodes.
fn apply_trim(call: &mut Call<'_>, key: &[u8], trim: Trim) -> Result<usize> {
    let outcome = call.keyspace.edit::<Stream, _>(key, None, |it| (it.trim(trim), it.len()))?;
    let (removals, len) = outcome.unwrap_or_default();
    log_removals(call.effects, key, &removals);
    if removals.trimmed > 0 {
        call.effects.log("XTRIM").word(key).word("MAXLEN").integer(len);
    }
    let count = removals.trimmed + removals.deleted.len();
    if count > 0 {
        notify(call.keyspace, "xtrim", key);
    }
    Ok(count)
}

pub fn xsetid(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let smaller = |what: &str, than: &str| {
        Err(Error::new(format_args!("The {what} specified in XSETID is smaller than {than}")))
    };
    let (key, last_id) = (arguments.word()?, id::exact(arguments.word()?)?);
    let (mut added, mut max_deleted_id) = (None, Id::ZERO);
    while let Some(word) = arguments.next() {
        match &*word.keyword() {
            "ENTRIESADDED" => {
                let negative = |_| Error::fixed("ERR entries_added must be positive");
                added = Some(u64::try_from(arguments.word()?.integer()?).map_err(negative)?);
            }
            "MAXDELETEDID" => {
                max_deleted_id = id::exact(arguments.word()?)?;
                if last_id < max_deleted_id {
                    return smaller("ID", "the provided max_deleted_entry_id");
                }
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let entries = call.keyspace.get::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?.entries();
    let added = added.unwrap_or(entries.added);
    if last_id < entries.max_deleted_id {
        return smaller("ID", "current max_deleted_entry_id");
    }
    if entries.last().is_some_and(|last| last_id < last.id) {
        return smaller("ID", "the target stream top item");
    }
    if added < entries.len() as u64 {
        return smaller("entries_added", "the target stream length");
    }
    if max_deleted_id == Id::ZERO {
        max_deleted_id = entries.max_deleted_id;
    }
    call.keyspace.edit::<Stream, _>(key, "xsetid", |stream| {
        stream.set_history(last_id, added, max_deleted_id);
    })?;
    call.reply.ok();
    Ok(())
}
