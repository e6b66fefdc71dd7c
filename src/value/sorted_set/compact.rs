//! The listpack form: each member followed by its score, in order.
//!
//! A score is stored as the text that a reply gives it, so reading need not parse or format it.

use std::ops::Range;

use perdura_storage_format::listpack::{self, Element, Listpack, ListpackRef, Position};

use super::Scored;
use crate::number::{exact_integer, format_double, parse_double_leniently};

/// A search parses only every so many scores until it is near.
const SEARCH_STEP: usize = 8;

#[derive(Clone)]
pub struct Pairs<'a>(listpack::Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        Some((self.0.next()?, score_of(self.0.next()?)))
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Scored<'a>> {
        Some((self.0.nth(skipped.saturating_mul(2))?, score_of(self.0.next()?)))
    }
}

impl<'a> Pairs<'a> {
    /// Passes the members that are before some point, and returns their number.
    pub(super) fn pass(&mut self, is_before: impl Fn(Scored<'a>) -> bool) -> usize {
        let mut passed = 0;
        for step in [SEARCH_STEP, 1] {
            let mut ahead = self.clone();
            while ahead.nth(step - 1).is_some_and(&is_before) {
                (*self, passed) = (ahead.clone(), passed + step);
            }
        }
        passed
    }

    /// Each member and then the text of its score.
    #[inline]
    pub fn into_texts(self) -> listpack::Iter<'a> {
        self.0
    }
}

impl DoubleEndedIterator for Pairs<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let score = score_of(self.0.next_back()?);
        Some((self.0.next_back()?, score))
    }
}

#[inline]
pub(super) fn parse_score(element: Element<'_>) -> Option<f64> {
    match element {
        Element::Integer(score) => Some(score as f64),
        Element::Bytes(text) => parse_double_leniently(text),
    }
}

#[inline]
fn score_of(element: Element<'_>) -> f64 {
    parse_score(element).expect("scores are checked on the way in")
}

pub(super) fn iter(listpack: ListpackRef<'_>) -> Pairs<'_> {
    Pairs(listpack.iter())
}

/// Where the member with this rank is, or the end.
pub(super) fn position_of(listpack: ListpackRef<'_>, rank: usize) -> Position {
    listpack.seek(rank * 2).unwrap_or(listpack.end())
}

pub(super) fn range(listpack: ListpackRef<'_>, ranks: Range<usize>) -> Pairs<'_> {
    let [start, end] = [ranks.start, ranks.end].map(|rank| position_of(listpack, rank));
    Pairs(listpack.iter_between(start, end))
}

/// Where a member is, and the text of its score.
#[inline]
pub(super) fn find_text<'a>(
    listpack: ListpackRef<'a>,
    member: &[u8],
) -> Option<(Position, Element<'a>)> {
    let position = listpack.find(Element::from_bytes(member), 2)?;
    Some((position, listpack.at(listpack.next(position)?)))
}

#[inline]
pub(super) fn find(listpack: ListpackRef<'_>, member: &[u8]) -> Option<(Position, f64)> {
    find_text(listpack, member).map(|(position, text)| (position, score_of(text)))
}

/// Whether a score from outside is spelled as a reply spells it. Older servers wrote more digits.
pub(super) fn is_spelled_as_reply(text: Element<'_>, score: f64) -> bool {
    match (text, exact_integer(score)) {
        (Element::Integer(stored), Some(exact)) => stored == exact,
        _ => text == Element::Bytes(&format_double(score)),
    }
}

/// The same members and scores, spelled as replies spell them.
pub(super) fn respell(listpack: ListpackRef<'_>) -> Listpack {
    let mut respelled = Listpack::with_capacity(listpack.as_bytes().len());
    for (member, score) in iter(listpack) {
        respelled.insert(respelled.view().end(), &[member, Element::Bytes(&format_double(score))]);
    }
    respelled
}

/// Adds a member that is not there, in its place.
pub(super) fn insert(listpack: &mut Listpack, member: &[u8], score: f64) {
    let follows = |(other, other_score): Scored<'_>| {
        other_score < score || (other_score == score && *other.text() < *member)
    };
    let mut position = listpack.view().end();
    // Scores are often times, which arrive in order.
    if !iter(listpack.view()).next_back().is_none_or(follows) {
        let mut pairs = iter(listpack.view());
        pairs.pass(follows);
        position = pairs.0.position();
    }
    insert_at(listpack, position, member, score);
}

pub(super) fn insert_at(listpack: &mut Listpack, position: Position, member: &[u8], score: f64) {
    let mut insert =
        |score: Element<'_>| listpack.insert(position, &[Element::Bytes(member), score]);
    match exact_integer(score) {
        Some(integer) => insert(Element::Integer(integer)),
        None => insert(Element::Bytes(&format_double(score))),
    }
}
