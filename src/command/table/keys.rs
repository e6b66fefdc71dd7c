//! Where a command's keys are among its words, and what it does to them.

use std::iter::StepBy;
use std::ops::Range;

use perdura_storage_format::listpack::parse_integer;

use crate::protocol::Request;

/// What a command does to a key, as the flags of a Redis key specification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyUse(pub &'static [&'static str]);

impl KeyUse {
    /// Reads only facts about the value, such as its length.
    pub const PEEK: Self = Self(&["RO"]);
    pub const READ: Self = Self(&["RO", "access"]);
    pub const INSERT: Self = Self(&["RW", "insert"]);
    pub const UPDATE: Self = Self(&["RW", "update"]);
    pub const DELETE: Self = Self(&["RW", "delete"]);
    pub const READ_UPDATE: Self = Self(&["RW", "access", "update"]);
    pub const READ_DELETE: Self = Self(&["RW", "access", "delete"]);
    pub const OVERWRITE: Self = Self(&["OW", "update"]);
    pub const CREATE: Self = Self(&["OW", "insert"]);
    pub const REMOVE: Self = Self(&["RM", "delete"]);
    /// A shard channel, which proxies route like a key.
    pub const CHANNEL: Self = Self(&["not_key"]);
}

/// Where a run of keys starts.
#[derive(Clone, Copy, Debug)]
pub enum Start {
    At(usize),
    /// After the first such keyword from word `from` on.
    After {
        keyword: &'static str,
        from: usize,
    },
}

/// How far a run of keys goes.
#[derive(Clone, Copy, Debug)]
pub enum Extent {
    /// To the word `last` after the start or, if negative, from the end. With a `share` of 2, over
    /// the first half of the remaining words.
    Range { last: isize, step: usize, share: usize },
    /// The word at the start is the number of keys that follow it.
    Counted { step: usize },
    /// Only parsing the whole request can tell. This returns the keys' indexes.
    Parsed(fn(Request<'_>) -> Vec<usize>),
}

/// A run of keys that a command uses in the same way.
#[derive(Clone, Copy, Debug)]
pub struct Keys {
    pub start: Start,
    pub extent: Extent,
    pub usage: KeyUse,
    /// Where the use depends on the options, `usage` is the widest, and this gives a request's own.
    pub narrowed: Option<fn(Request<'_>) -> KeyUse>,
}

impl Keys {
    pub const fn at(index: usize, usage: KeyUse) -> Self {
        Self::range(index, 0, 1, usage)
    }

    /// Every word from `index` on.
    pub const fn from(index: usize, usage: KeyUse) -> Self {
        Self::range(index, -1, 1, usage)
    }

    pub const fn range(index: usize, last: isize, step: usize, usage: KeyUse) -> Self {
        Self {
            start: Start::At(index),
            extent: Extent::Range { last, step, share: 0 },
            usage,
            narrowed: None,
        }
    }

    /// As many as the word at `index` says, after it.
    pub const fn counted(index: usize, usage: KeyUse) -> Self {
        Self { start: Start::At(index), extent: Extent::Counted { step: 1 }, usage, narrowed: None }
    }

    /// The one key after a keyword.
    pub const fn after(keyword: &'static str, from: usize, usage: KeyUse) -> Self {
        Self { start: Start::After { keyword, from }, ..Self::at(0, usage) }
    }

    pub const fn parsed(find: fn(Request<'_>) -> Vec<usize>, usage: KeyUse) -> Self {
        Self { start: Start::At(0), extent: Extent::Parsed(find), usage, narrowed: None }
    }

    pub const fn narrowed(self, narrow: fn(Request<'_>) -> KeyUse) -> Self {
        Self { narrowed: Some(narrow), ..self }
    }

    /// Whether they are never more than one.
    pub fn is_single(&self) -> bool {
        matches!(self.extent, Extent::Range { last: 0, .. })
    }

    /// The indexes of these keys in a request, or `None` if it is malformed.
    pub fn indexes(&self, request: Request<'_>) -> Option<Vec<usize>> {
        match self.extent {
            Extent::Parsed(find) => Some(find(request)),
            _ => self.evenly_spaced(request).map(Vec::from_iter),
        }
    }

    /// Like [`Keys::indexes`] with no allocation, and `None` too for keys that only parsing finds.
    pub fn evenly_spaced(&self, request: Request<'_>) -> Option<StepBy<Range<usize>>> {
        let start = match self.start {
            Start::At(index) => index,
            Start::After { keyword, from } => {
                let is_keyword =
                    |&index: &usize| request[index].eq_ignore_ascii_case(keyword.as_bytes());
                match (from..request.len().saturating_sub(1)).find(is_keyword) {
                    Some(index) => index + 1,
                    None => return Some((0..0).step_by(1)),
                }
            }
        };
        let remaining = request.len().checked_sub(start)?;
        let (first, words, step) = match self.extent {
            Extent::Parsed(_) => return None,
            Extent::Range { last: last @ 0.., step, .. } => (start, last.unsigned_abs() + 1, step),
            Extent::Range { last, step, share } => {
                (start, (remaining / share.max(1)).checked_add_signed(last + 1)?, step)
            }
            Extent::Counted { step } => {
                let count = usize::try_from(parse_integer(request.get(start)?)?).ok()?;
                (start + 1, count.checked_mul(step)?, step)
            }
        };
        let end = first.checked_add(words).filter(|&end| end <= request.len())?;
        Some((first..end).step_by(step))
    }
}
