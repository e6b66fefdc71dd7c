//! What the JSON commands share: errors, limits, and a path's matches.

use perdura_storage_format::listpack::parse_integer;

use super::path::{Found, Path, Search, Trail, Trails};
use crate::command::prelude::*;
use crate::engine::Origin;
use crate::keyspace::Keyspace;
use crate::protocol::Reply;
use crate::value::json::{JsonType, Parsed, Step, Syntax};
use crate::value::json::{MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_REQUEST_DEPTH};
use crate::value::{Edit, Json, JsonRef};

pub const WRONG_TYPE: Error = Error::fixed("Existing key has wrong Redis type");
pub const NO_KEY: Error =
    Error::fixed("ERR could not perform this operation on a key that doesn't exist");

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
    pub trails: Trails,
    pub matches: Vec<(Trail, JsonType)>,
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

    /// The length of the longest address.
    pub fn depth(&self) -> Option<usize> {
        self.matches.iter().filter_map(|&(trail, _)| self.trails.depth(trail)).max()
    }

    /// Those of the matches that a write can reach.
    pub fn addresses(&self) -> impl Iterator<Item = Vec<Step<'_>>> {
        self.matches.iter().filter_map(|&(trail, _)| self.trails.address(trail))
    }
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
