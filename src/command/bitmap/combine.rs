//! `BITOP`. The loops are plain so that the compiler turns them into vector instructions.

use std::ops::Range;

use super::field::EMPTY;
use crate::command::prelude::*;
use crate::keyspace::Event;
use crate::value::{Kind, Str, StrRef};

#[derive(Clone, Copy)]
enum Operation {
    And,
    Or,
    Xor,
    Not,
    /// In the first source and in none of the others.
    Diff,
    /// In one of the others and not in the first.
    Diff1,
    /// In the first source and in one of the others.
    AndOr,
    /// In exactly one source.
    One,
}

/// `BITOP operation destination source [source ...]`
pub fn bitop(call: &mut Call<'_>, mut arguments: Arguments<'_>) -> Result {
    let [name, destination] = arguments.words()?;
    let operation = Operation::parse(&name.keyword(), arguments.len())?;
    let strings = call.keyspace.get_all::<Str>(arguments)?;
    let result =
        operation.apply(&Vec::from_iter(strings.into_iter().map(|it| it.unwrap_or(EMPTY))));

    call.reply.count(result.len());
    if result.is_empty() {
        if call.keyspace.remove(destination) {
            call.effects.log("DEL").word(destination);
        }
        return Ok(());
    }
    if !operation.is_in_redis_7() {
        call.effects.log("SET").word(destination).word(&result);
    }
    call.keyspace.store(destination, Str::from(result), Event::of(Kind::String, "set"));
    Ok(())
}

impl Operation {
    fn parse(name: &str, sources: usize) -> Result<Self> {
        let operation = match name {
            "AND" => Self::And,
            "OR" => Self::Or,
            "XOR" => Self::Xor,
            "NOT" => Self::Not,
            "DIFF" => Self::Diff,
            "DIFF1" => Self::Diff1,
            "ANDOR" => Self::AndOr,
            "ONE" => Self::One,
            _ => return Err(Error::SYNTAX),
        };
        let needed = match (operation, sources) {
            (Self::Not, 2..) => "a single source key",
            (Self::Diff | Self::Diff1 | Self::AndOr, 1) => "at least two source keys",
            _ => return Ok(operation),
        };
        Err(Error::new(format_args!("BITOP {name} must be called with {needed}.")))
    }

    fn is_in_redis_7(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Xor | Self::Not)
    }

    /// There is at least one source. The shorter ones count as padded with zeros.
    fn apply(self, sources: &[StrRef<'_>]) -> Vec<u8> {
        let length = sources.iter().map(|source| source.len()).max().unwrap_or(0);
        let (first, others) = sources.split_at(1);
        let union = |sources| fold(vec![0; length], sources, |a, b| a | b);
        match self {
            Self::And => fold(union(first), others, |a, b| a & b),
            Self::Or => union(sources),
            Self::Xor => fold(union(first), others, |a, b| a ^ b),
            Self::Not => fold(vec![0; length], first, |_, b| !b),
            Self::Diff => fold(union(first), others, |a, b| a & !b),
            Self::Diff1 => fold(union(others), first, |a, b| a & !b),
            Self::AndOr => fold(union(others), first, |a, b| a & b),
            Self::One => {
                let (mut once, mut seen) = (vec![0; length], vec![0; length]);
                for source in sources {
                    for_each_slice(*source, |range, slice| {
                        let both = once[range.clone()].iter_mut().zip(&mut seen[range]);
                        for ((once, seen), byte) in both.zip(slice) {
                            *once = (*once & !byte) | (byte & !*seen);
                            *seen |= byte;
                        }
                    });
                }
                once
            }
        }
    }
}

fn fold(mut result: Vec<u8>, sources: &[StrRef<'_>], combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    for source in sources {
        for_each_slice(*source, |range, slice| {
            result[range].iter_mut().zip(slice).for_each(|(a, &b)| *a = combine(*a, b));
        });
        result[source.len()..].iter_mut().for_each(|a| *a = combine(*a, 0));
    }
    result
}

/// Shows `visit` each slice of a string, and where in the string it is.
fn for_each_slice(string: StrRef<'_>, mut visit: impl FnMut(Range<usize>, &[u8])) {
    let mut offset = 0;
    string.for_each_slice(0..string.len(), |slice| {
        visit(offset..offset + slice.len(), slice);
        offset += slice.len();
    });
}
