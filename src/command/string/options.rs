//! The options of `SET`, `MSETEX` and `GETEX`.

use std::mem::discriminant;

use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

use crate::command::arguments::Only;
use crate::command::deadline::TimeForm;
use crate::command::prelude::*;
use crate::keyspace::Ttl;
use crate::value::StrRef;

const DIGEST_LENGTH: usize = 16;

/// Which command's options are being read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Grammar {
    Set,
    MsetEx,
    GetEx,
}

/// A condition on the string that is there.
#[derive(Clone, Copy)]
pub enum Comparison<'a> {
    Equal(&'a [u8]),
    NotEqual(&'a [u8]),
    DigestEqual(&'a [u8]),
    DigestNotEqual(&'a [u8]),
}

/// What was asked of the TTL.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Expiry<'a> {
    Keep,
    Persist,
    Time(TimeForm, &'a [u8]),
}

#[derive(Default)]
pub struct Options<'a> {
    pub only: Option<Only>,
    pub comparison: Option<Comparison<'a>>,
    pub returns_old: bool,
    pub expiry: Option<Expiry<'a>>,
}

impl<'a> Options<'a> {
    /// As in Redis, an option may be repeated, but not contradicted.
    #[inline]
    pub fn parse(mut arguments: Arguments<'a>, grammar: Grammar) -> Result<Self> {
        let (mut options, stores) = (Self::default(), grammar != Grammar::GetEx);
        while let Some(word) = arguments.next() {
            let is_consistent = match &*word.keyword() {
                "NX" if stores => options.only.replace(Only::IfMissing) != Some(Only::IfPresent),
                "XX" if stores => options.only.replace(Only::IfPresent) != Some(Only::IfMissing),
                "GET" if grammar == Grammar::Set => {
                    options.returns_old = true;
                    true
                }
                "KEEPTTL" if stores => options.set_expiry(Expiry::Keep),
                "PERSIST" if !stores => options.set_expiry(Expiry::Persist),
                keyword => match TimeForm::from_keyword(keyword) {
                    Some(form) => options.set_expiry(Expiry::Time(form, arguments.word()?)),
                    None => {
                        let new =
                            Comparison::new(keyword, arguments.word()?).ok_or(Error::SYNTAX)?;
                        let old = options.comparison.replace(new).unwrap_or(new);
                        let is_allowed = grammar == Grammar::Set && options.only.is_none();
                        is_allowed && discriminant(&old) == discriminant(&new)
                    }
                },
            };
            if !is_consistent {
                return Err(Error::SYNTAX);
            }
        }
        Ok(options)
    }

    fn set_expiry(&mut self, new: Expiry<'a>) -> bool {
        match (self.expiry.replace(new), new) {
            (Some(Expiry::Time(old, _)), Expiry::Time(new, _)) => old == new,
            (old, new) => old.is_none_or(|old| old == new),
        }
    }

    #[inline]
    pub fn ttl(&self, now_ms: u64, command: &str) -> Result<Ttl> {
        self.expiry.unwrap_or(Expiry::Persist).ttl(now_ms, command)
    }
}

impl Expiry<'_> {
    #[inline]
    pub fn ttl(self, now_ms: u64, command: &str) -> Result<Ttl> {
        Ok(match self {
            Self::Persist => Ttl::Clear,
            Self::Keep => Ttl::Keep,
            Self::Time(form, time) => Ttl::At(form.positive_deadline(time, now_ms, command)?),
        })
    }
}

impl<'a> Comparison<'a> {
    pub fn new(keyword: &str, operand: &'a [u8]) -> Option<Self> {
        Some(match keyword {
            "IFEQ" => Self::Equal(operand),
            "IFNE" => Self::NotEqual(operand),
            "IFDEQ" => Self::DigestEqual(operand),
            "IFDNE" => Self::DigestNotEqual(operand),
            _ => return None,
        })
    }

    /// A missing string is equal to nothing.
    pub fn holds_for(self, string: Option<StrRef<'_>>) -> Result<bool> {
        let is_equal = match (self, string) {
            (_, None) => false,
            (Self::Equal(operand) | Self::NotEqual(operand), Some(string)) => string.is(operand),
            (Self::DigestEqual(operand) | Self::DigestNotEqual(operand), Some(string)) => {
                if operand.len() != DIGEST_LENGTH {
                    return Err(Error::fixed("ERR must be exactly 16 hexadecimal characters"));
                }
                operand.is(&digest(string))
            }
        };
        Ok(is_equal == matches!(self, Self::Equal(_) | Self::DigestEqual(_)))
    }
}

pub fn digest(string: StrRef<'_>) -> String {
    let hash = match string.element() {
        Ok(element) => xxh3_64(&element.text()),
        Err(_) => {
            let mut hasher = Xxh3Default::new();
            string.for_each_slice(0..string.len(), |slice| hasher.update(slice));
            hasher.digest()
        }
    };
    format!("{hash:0DIGEST_LENGTH$x}")
}
