//! A cursor over a command's arguments, and the ways to read one.

use std::ops::{Deref, RangeInclusive};

use perdura_storage_format::listpack::parse_integer;

use crate::number::parse_double;
use crate::protocol::error::{Error, Result};
use crate::protocol::{Blob, Request};

const MAX_KEYWORD_LENGTH: usize = 32;

/// The words after a command's name (and subcommand). Running out of them is a syntax error.
#[derive(Clone, Copy)]
pub struct Arguments<'a> {
    /// The command's name in the table, such as `get` or `config|get`.
    pub name: &'static str,
    /// The whole request.
    pub request: Request<'a>,
    position: usize,
}

/// A word in upper case, to `match` against keywords. Empty if it cannot be one.
pub struct Keyword {
    bytes: [u8; MAX_KEYWORD_LENGTH],
    length: usize,
}

/// The condition of a write on what it would replace: `NX` or `XX`, and their like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Only {
    IfMissing,
    IfPresent,
}

impl Only {
    #[inline]
    pub fn allows(self, exists: bool) -> bool {
        exists == (self == Self::IfPresent)
    }
}

impl<'a> Arguments<'a> {
    #[inline]
    pub fn new(name: &'static str, request: Request<'a>, position: usize) -> Self {
        debug_assert!(position <= request.len());
        Self { name, request, position }
    }

    #[inline]
    pub fn word(&mut self) -> Result<&'a [u8]> {
        self.next().ok_or(Error::SYNTAX)
    }

    /// The next word, for a command that keeps or passes on all of it.
    #[inline]
    pub fn blob(&mut self) -> Result<Blob<'a>> {
        self.word().map(|_| self.request.blob(self.position - 1))
    }

    #[inline]
    pub fn words<const N: usize>(&mut self) -> Result<[&'a [u8]; N]> {
        let words = self.take_words(N).ok_or(Error::SYNTAX)?;
        Ok(std::array::from_fn(|index| words.get(index).unwrap_or_default()))
    }

    /// The next `count` words, if there are that many.
    #[inline]
    pub fn take_words(&mut self, count: usize) -> Option<Request<'a>> {
        let (words, _) = self.rest().split_at(count)?;
        self.position += count;
        Some(words)
    }

    /// The words that are left, which stay unread.
    #[inline]
    pub fn rest(&self) -> Request<'a> {
        self.request.split_at(self.position).expect("the position is within the request").1
    }

    /// The words that are left, in twos. An odd number is the wrong number of arguments.
    pub fn pairs(self) -> Result<impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone> {
        Ok(self.blob_pairs()?.map(|(name, value)| (name, value.bytes())))
    }

    pub fn blob_pairs(self) -> Result<impl ExactSizeIterator<Item = (&'a [u8], Blob<'a>)> + Clone> {
        if !self.len().is_multiple_of(2) {
            return Err(self.wrong_number());
        }
        Ok(self.rest().blob_pairs())
    }

    #[inline]
    pub fn peek(&self) -> Option<&'a [u8]> {
        self.request.get(self.position)
    }

    /// Reads the next word if it is this keyword, in any case.
    pub fn accept(&mut self, keyword: &str) -> bool {
        let matches = self.peek().is_some_and(|word| word.is(keyword));
        self.position += usize::from(matches);
        matches
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// A syntax error if any word is left.
    pub fn finish(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(Error::SYNTAX) }
    }

    /// Like [`Arguments::finish`], with the error that Redis has for a subcommand.
    pub fn finish_subcommand(&self) -> Result {
        if self.is_empty() { Ok(()) } else { Err(self.bad_subcommand()) }
    }

    /// The error for a subcommand that is given words which it has no use for.
    pub fn bad_subcommand(&self) -> Error {
        let (parent, _) = self.name.split_once('|').unwrap_or_default();
        let advice = format!("'. Try {} HELP.", parent.to_uppercase());
        let problem = "unknown subcommand or wrong number of arguments for '";
        Error::quoting(problem, &self.request[1], &advice)
    }

    pub fn wrong_number(&self) -> Error {
        Error::arity(self.name)
    }
}

impl<'a> Iterator for Arguments<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<&'a [u8]> {
        self.peek().inspect(|_| self.position += 1)
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.request.len() - self.position;
        (len, Some(len))
    }
}

impl ExactSizeIterator for Arguments<'_> {}

impl Deref for Keyword {
    type Target = str;

    fn deref(&self) -> &str {
        str::from_utf8(&self.bytes[..self.length]).unwrap_or_default()
    }
}

/// Ways to read one argument, each with Redis's error.
pub trait Word: AsRef<[u8]> {
    /// Whether it is this keyword, in any case.
    #[inline]
    fn is(&self, keyword: &str) -> bool {
        self.as_ref().eq_ignore_ascii_case(keyword.as_bytes())
    }

    /// For `match &*word.keyword() { "NX" => … }`.
    fn keyword(&self) -> Keyword {
        let word = Some(self.as_ref()).filter(|word| word.len() <= MAX_KEYWORD_LENGTH);
        let (word, mut bytes) = (word.unwrap_or_default(), [0; MAX_KEYWORD_LENGTH]);
        bytes[..word.len()].copy_from_slice(word);
        bytes.make_ascii_uppercase();
        Keyword { bytes, length: word.len() }
    }

    #[inline]
    fn integer(&self) -> Result<i64> {
        parse_integer(self.as_ref()).ok_or(Error::NOT_INTEGER)
    }

    fn integer_in(&self, range: RangeInclusive<i64>) -> Result<i64> {
        Some(self.integer()?).filter(|value| range.contains(value)).ok_or_else(|| {
            let (low, high) = range.into_inner();
            Error::new(format_args!("value is out of range, value must between {low} and {high}"))
        })
    }

    /// An integer of at least `least`. Anything else, a non-integer too, is `error`.
    fn count_from(&self, least: usize, error: Error) -> Result<usize> {
        let count = parse_integer(self.as_ref()).and_then(|count| usize::try_from(count).ok());
        count.filter(|&count| count >= least).ok_or(error)
    }

    /// Reads `ON` or `OFF`.
    fn is_on(&self) -> Result<bool> {
        match &*self.keyword() {
            "ON" => Ok(true),
            "OFF" => Ok(false),
            _ => Err(Error::SYNTAX),
        }
    }

    fn double(&self) -> Result<f64> {
        parse_double(self.as_ref()).ok_or(Error::NOT_FLOAT)
    }
}

impl Word for [u8] {}

/// Whether the word at `index` comes `distance` words after a keyword.
pub fn follows(request: Request<'_>, index: usize, distance: usize, keyword: &str) -> bool {
    index.checked_sub(distance).is_some_and(|earlier| request[earlier].is(keyword))
}
