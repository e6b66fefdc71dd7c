//! `BITOP`. The loops are plain so that the compiler turns them into vector instructions.

use std::ops::Range;

use super::field::EMPTY;
use crate::command::prelude::*;
use crate::command::vector::vectorized;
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
        let union = |sources| combine_all(length, sources, |a, b| a | b);
        match self {
            Self::And => combine_all(length, sources, |a, b| a & b),
            Self::Or => union(sources),
            Self::Xor => combine_all(length, sources, |a, b| a ^ b),
            Self::Not => combine_all(length, &[first[0]; 2], |a, _| !a),
            Self::Diff => combine_all(length, sources, |a, b| a & !b),
            Self::Diff1 => fold(union(others), first, |a, b| a & !b),
            Self::AndOr => fold(union(others), first, |a, b| a & b),
            Self::One => {
                let mut once = union(first);
                let mut seen = once.clone();
                for source in others {
                    for_each_slice(*source, |range, slice| {
                        add_to_once(&mut once[range.clone()], &mut seen[range], slice);
                    });
                }
                once
            }
        }
    }
}

/// Combines the first source with each of the others in turn. The first two take only one pass.
fn combine_all(length: usize, sources: &[StrRef<'_>], combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    let (first, second) = (sources[0], sources.get(1).copied());
    let mut result = Vec::with_capacity(length);
    let Some(second) = second else {
        for_each_slice(first, |_, slice| result.extend_from_slice(slice));
        result.resize(length, 0);
        return result;
    };
    let common = first.len().min(second.len());
    first.for_each_slice(0..common, |mut rest| {
        second.for_each_slice(result.len()..result.len() + rest.len(), |right| {
            let left;
            (left, rest) = rest.split_at(right.len());
            vectorized(
                #[inline(always)]
                || result.extend(left.iter().zip(right).map(|(&a, &b)| combine(a, b))),
            );
        });
    });
    first
        .for_each_slice(common..first.len(), |it| result.extend(it.iter().map(|&a| combine(a, 0))));
    second.for_each_slice(common..second.len(), |it| {
        result.extend(it.iter().map(|&b| combine(0, b)))
    });
    result.resize(length, 0);
    fold(result, &sources[2..], combine)
}

fn fold(mut result: Vec<u8>, sources: &[StrRef<'_>], combine: impl Fn(u8, u8) -> u8) -> Vec<u8> {
    for source in sources {
        for_each_slice(*source, |range, slice| {
            let part = &mut result[range];
            vectorized(
                #[inline(always)]
                || {
                    for (a, &b) in part.iter_mut().zip(slice) {
                        *a = combine(*a, b);
                    }
                },
            );
        });
        result[source.len()..].iter_mut().for_each(|a| *a = combine(*a, 0));
    }
    result
}

/// Adds a source to the bits that have been seen exactly once, and to those seen at all.
fn add_to_once(once: &mut [u8], seen: &mut [u8], source: &[u8]) {
    vectorized(
        #[inline(always)]
        || {
            for ((once, seen), byte) in once.iter_mut().zip(seen).zip(source) {
                *once = (*once & !byte) | (byte & !*seen);
                *seen |= byte;
            }
        },
    );
}

/// Shows `visit` each slice of a string, and where in the string it is.
fn for_each_slice(string: StrRef<'_>, mut visit: impl FnMut(Range<usize>, &[u8])) {
    let mut offset = 0;
    string.for_each_slice(0..string.len(), |slice| {
        visit(offset..offset + slice.len(), slice);
        offset += slice.len();
    });
}
