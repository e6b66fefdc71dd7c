//! Paths: JSONPath, which starts with `$`, and the older dotted kind.
//!
//! Both are Redis's dialect, which differs from RFC 9535 in its syntax, its order and its filters.

mod parse;
mod select;
mod syntax;
mod trails;

pub use select::{Found, Search};
pub use trails::{Trail, Trails};

use crate::protocol::error::{Error, Result};
use crate::value::JsonRef;
use syntax::{Segment, Selector};

pub struct Path<'a> {
    pub source: &'a str,
    /// A command answers for one match of a dotted path, and for every match of a JSONPath.
    pub is_dotted: bool,
    segments: Vec<Segment>,
}

/// What a path that matches nothing would add.
pub enum Addition<'p> {
    /// A member with this quoted name, to what [`Path::parent`] matches.
    Member(&'p [u8]),
    Element,
    /// It could match several values, so it names no one place.
    Unclear,
}

impl<'a> Path<'a> {
    pub fn parse(word: &'a [u8]) -> Result<Self> {
        let source = str::from_utf8(word).map_err(|_| Error::new("the path is not UTF-8"))?;
        let is_dotted = !matches!(word, [b'$'] | [b'$', b'.' | b'[', ..]);
        let segments = match source {
            "$" | "." => Vec::new(),
            _ if source.bytes().all(|byte| byte == b' ') => {
                return Err(Error::new("the path is empty"));
            }
            _ => parse::parse(source, usize::from(!is_dotted))?,
        };
        Ok(Self { source, is_dotted, segments })
    }

    /// The root, as a dotted path, if there is no word.
    pub fn or_root(word: Option<&'a [u8]>) -> Result<Self> {
        Self::parse(word.unwrap_or(b"."))
    }

    pub fn is_root(&self) -> bool {
        self.segments.is_empty()
    }

    pub fn values<'d>(&self, search: &mut Search<'d>) -> Result<Vec<JsonRef<'d>>> {
        Ok(search.find(&self.segments, None)?.into_iter().map(|found| found.value).collect())
    }

    /// The matches, each with its trail.
    pub fn targets<'d>(&self, search: &mut Search<'d>) -> Result<Vec<Found<'d>>> {
        search.find(&self.segments, Some(Trail::default()))
    }

    /// The same without the last segment.
    pub fn parent<'d>(&self, search: &mut Search<'d>) -> Result<Vec<Found<'d>>> {
        search.find(&self.segments[..self.segments.len().saturating_sub(1)], Some(Trail::default()))
    }

    /// Whether one match may lie inside another.
    pub fn may_nest(&self) -> bool {
        self.segments.iter().any(|segment| segment.is_recursive)
    }

    /// Whether a value may match twice.
    pub fn may_repeat(&self) -> bool {
        let descents = self.segments.iter().filter(|segment| segment.is_recursive).count();
        descents > 1
            || self.segments.iter().any(|segment| match segment.selector {
                Selector::Union(_) => true,
                // It picks a scalar both as a member and on its own.
                Selector::Filter(_) => descents > 0,
                _ => false,
            })
    }

    pub fn addition(&self) -> Addition<'_> {
        match self.segments.last().map(|last| &last.selector) {
            _ if !self.segments.iter().all(Segment::is_single) => Addition::Unclear,
            Some(Selector::Name(name)) => Addition::Member(name),
            _ => Addition::Element,
        }
    }

    /// The error for a dotted path that has no match. It is quoted as a JSONPath.
    pub fn missing(&self, or_else: &str) -> Error {
        let (prefix, rest) = match self.source {
            "." => ("$", ""),
            source if !self.is_dotted => ("", source),
            source => (if source.starts_with('.') { "$" } else { "$." }, source),
        };
        let ending = format!("' does not exist{or_else}");
        Error::quoting(&format!("Path '{prefix}"), rest.as_bytes(), &ending)
    }
}
