//! What the JSON commands share: errors, limits, and the loop over a path's matches.

use perdura_storage_format::listpack::parse_integer;

use super::path::{Found, Path, Search, Trail, Trails};
use crate::command::prelude::*;
use crate::engine::Origin;
use crate::keyspace::Keyspace;
use crate::protocol::Reply;
use crate::value::json::{Change, JsonType, Parsed, Step, Syntax};
use crate::value::json::{MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_REQUEST_DEPTH};
use crate::value::{Edit, Json, JsonRef};

pub const WRONG_TYPE: Error = Error::fixed("Existing key has wrong Redis type");
pub const NO_KEY: Error =
    Error::fixed("ERR could not perform this operation on a key that doesn't exist");
pub const OUT_OF_BOUNDS: Error = Error::fixed("ERR index out of bounds");
pub const NOT_A_NUMBER: Error = Error::fixed("ERR result is not a number");
const OUT_OF_REACH: Error =
    Error::fixed("ERR Path does not exist: a write cannot filter the members of an object");

/// Who a command is from, which decides the limits that it is under.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sender {
    Client,
    /// A log or a primary. Some server has applied it, so this one must too.
    Server,
}

impl Sender {
    pub fn of(call: &Call<'_>) -> Self {
        let is_client = matches!(call.origin, Origin::Client | Origin::Unblocked);
        match (is_client || call.origin.is_atomic()) && !call.keyspace.replaying {
            true => Self::Client,
            false => Self::Server,
        }
    }

    pub fn parse(self, text: &[u8]) -> Result<Parsed> {
        // Redis drops whatever follows the value, and logs the request as it came.
        let syntax = Syntax { max_depth: MAX_REQUEST_DEPTH, ignores_rest: self == Self::Server };
        let parsed = syntax.parse(text).map_err(Error::new)?;
        self.check_size(parsed.value.view().text_len()).map(|()| parsed)
    }

    pub fn search(self, document: JsonRef<'_>) -> Search<'_> {
        if self == Self::Client { Search::new(document) } else { Search::unbounded(document) }
    }

    pub fn check_size(self, document_bytes: usize) -> Result {
        if self == Self::Client && document_bytes > MAX_DOCUMENT_BYTES {
            let limit = MAX_DOCUMENT_BYTES >> 20;
            return Err(Error::new(format_args!("the document would be over {limit} MiB")));
        }
        Ok(())
    }
}

pub fn check_depth(depth: usize) -> Result {
    match depth {
        ..=MAX_DEPTH => Ok(()),
        _ => Err(Error::new(format_args!("the document would have over {MAX_DEPTH} levels"))),
    }
}

pub fn document<'c>(keyspace: &'c mut Keyspace, key: &[u8]) -> Result<Option<JsonRef<'c>>> {
    keyspace.get::<Json>(key).map_err(|_| WRONG_TYPE)
}

/// Edits the document that a key must hold. A change raises the event of the command's name.
pub fn edit<R>(
    call: &mut Call<'_>,
    command: &'static str,
    key: &[u8],
    edit: impl FnOnce(&mut Edit<'_, Json>) -> Result<R>,
) -> Result<R> {
    call.keyspace.edit(key, command, edit).map_err(|_| WRONG_TYPE)?.ok_or(NO_KEY)?
}

pub fn integer(word: &[u8]) -> Result<i64> {
    parse_integer(word).ok_or(Error::NOT_INTEGER)
}

/// The matches of a path, in a form that outlasts changes to the document.
pub struct Targets {
    trails: Trails,
    matches: Vec<(Trail, JsonType)>,
}

impl Targets {
    pub fn new(matches: Vec<Found<'_>>, search: Search<'_>) -> Self {
        let target = |found: Found<'_>| Some((found.trail?, found.value.json_type()));
        Self { trails: search.trails, matches: matches.into_iter().filter_map(target).collect() }
    }

    pub fn of(path: &Path<'_>, document: JsonRef<'_>, sender: Sender) -> Result<Self> {
        let mut search = sender.search(document);
        Ok(Self::new(path.targets(&mut search)?, search))
    }

    pub fn len(&self) -> usize {
        self.matches.len()
    }

    /// Those of the matches that a write can reach.
    pub fn addresses(&self) -> impl Iterator<Item = Vec<Step<'_>>> {
        self.matches.iter().filter_map(|&(trail, _)| self.trails.address(trail))
    }
}

/// A write to every match of one type.
pub struct Update<'a> {
    pub command: &'static str,
    pub key: &'a [u8],
    pub path: &'a Path<'a>,
    pub json_type: JsonType,
    /// How many levels it may add under a match.
    pub depth: usize,
    /// Whether a match that no write can reach has no answer. Otherwise it is an error.
    pub skips_unreachable: bool,
}

/// What to do to a match, and the answer for it.
pub struct Outcome<'c, R> {
    pub change: Option<Change<'c>>,
    pub answer: R,
}

impl<'c, R> Outcome<'c, R> {
    pub fn new(change: Change<'c>, answer: R) -> Result<Self> {
        Ok(Self { change: Some(change), answer })
    }
}

impl<'a> Update<'a> {
    pub fn new(arguments: &Arguments<'a>, path: &'a Path<'a>, json_type: JsonType) -> Self {
        let key = arguments.request.get(1).unwrap_or_default();
        Self { command: arguments.name, key, path, json_type, depth: 0, skips_unreachable: false }
    }

    /// Returns an answer for each match. One of another type has none. An error changes nothing,
    /// but for the two of [`keeping_changes`].
    pub fn run<'c, R>(
        self,
        call: &mut Call<'_>,
        mut decide: impl FnMut(JsonRef<'_>) -> Result<Outcome<'c, R>>,
    ) -> Result<Vec<Option<R>>> {
        let sender = Sender::of(call);
        edit(call, self.command, self.key, |document| {
            let targets = Targets::of(self.path, document.view(), sender)?;
            let mut update = |document: &mut Edit<'_, Json>, &(trail, json_type)| {
                if json_type != self.json_type {
                    return Ok(None);
                }
                let Some(address) = targets.trails.address(trail) else {
                    return if self.skips_unreachable { Ok(None) } else { Err(OUT_OF_REACH) };
                };
                // The change to an earlier match may have taken this one away.
                let value = document.view().at(&address).filter(|it| it.json_type() == json_type);
                let Some(Outcome { change, answer }) = value.map(&mut decide).transpose()? else {
                    return Ok(None);
                };
                if let Some(change) = change {
                    if !matches!(change, Change::RemoveElements(_) | Change::KeepElements(_)) {
                        check_depth(address.len() + self.depth)?;
                        sender.check_size(document.view().text_len() + change.added_bytes())?;
                    }
                    document.apply(&address, &change);
                }
                Ok(Some(answer))
            };
            if let [only] = &targets.matches[..] {
                return Ok(vec![update(document, only)?]);
            }
            document.all_or_nothing(|document| {
                match targets.matches.iter().map(|target| update(document, target)).collect() {
                    Err(error) if error != OUT_OF_BOUNDS && error != NOT_A_NUMBER => Err(error),
                    kept => Ok(kept),
                }
            })?
        })
    }
}

/// Runs a write that may meet [`OUT_OF_BOUNDS`] or [`NOT_A_NUMBER`]. As in Redis, the matches before
/// that one stay changed. So the request is logged, and its replay stops at the same match.
pub fn keeping_changes(call: &mut Call<'_>, write: impl FnOnce(&mut Call<'_>) -> Result) -> Result {
    let changes = call.keyspace.changes();
    match write(call) {
        Err(error) if call.keyspace.changes() != changes => call.reply.error(error.text()),
        outcome => outcome?,
    }
    Ok(())
}

/// Answers for every match of a JSONPath, and for the last one that a dotted path has changed.
pub fn reply_with<R>(
    reply: &mut Reply,
    path: &Path<'_>,
    answers: Vec<Option<R>>,
    wanted: &str,
    write: impl Fn(&mut Reply, R),
) -> Result {
    if path.is_dotted {
        let last = answers.into_iter().flatten().next_back();
        write(reply, last.ok_or_else(|| path.missing(&format!(" or not {wanted}")))?);
        return Ok(());
    }
    reply.array(answers.len());
    for answer in answers {
        match answer {
            Some(answer) => write(reply, answer),
            None => reply.null(),
        }
    }
    Ok(())
}
