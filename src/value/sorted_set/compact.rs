//! The listpack form: each member followed by its score, in order.

use std::ops::Range;

use perdura_storage_format::listpack::{self, Element, Listpack, ListpackRef, Position};

use super::Scored;
use crate::number::{exact_integer, format_double, parse_double_leniently};

#[derive(Clone)]
pub struct Pairs<'a>(listpack::Iter<'a>);

impl<'a> Iterator for Pairs<'a> {
    type Item = Scored<'a>;

    #[inline]
    fn next(&mut self) -> Option<Scored<'a>> {
        Some((self.0.next()?, score_of(self.0.next()?)))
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

#[inline]
pub(super) fn find(listpack: ListpackRef<'_>, member: &[u8]) -> Option<(Position, f64)> {
    let position = listpack.find(Element::from_bytes(member), 2)?;
    Some((position, score_of(listpack.at(listpack.next(position)?))))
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
        position = Position::START;
        while pairs.next().is_some_and(follows) {
            position = pairs.0.position();
        }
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
