//! The sparse encoding: runs of equal registers.
//!
//! | Bits                | Run                            |
//! |---------------------|--------------------------------|
//! | `00llllll`          | `l + 1` zeros                  |
//! | `01llllll llllllll` | `l + 1` zeros                  |
//! | `1rrrrrll`          | `l + 1` registers of `r + 1`   |

use std::iter;

use super::estimate::{Observation, Registers};
use crate::command::prelude::*;

/// One run of zeros over all the registers.
pub const EMPTY: [u8; 2] = [0x7f, 0xff];

const CORRUPT: Error = Error::fixed("INVALIDOBJ Corrupted HLL object detected");
const MAX_RANK: u8 = 32;
const MAX_RANKED_LENGTH: usize = 4;
const MAX_SHORT_LENGTH: usize = 64;
/// How far Redis looks for runs to join after a change. Looking further would give other bytes.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy)]
pub struct Run {
    pub rank: u8,
    pub length: usize,
    /// How many bytes it takes.
    pub size: usize,
}

pub enum Outcome {
    Unchanged,
    Raised,
    /// Nothing was changed, as the rank is too high or the string would be too long.
    DoesNotFit,
}

impl Run {
    fn new(rank: u8, length: usize) -> Self {
        Self { rank, length, size: if length > MAX_SHORT_LENGTH { 2 } else { 1 } }
    }

    #[inline]
    fn read(bytes: &[u8]) -> Option<Self> {
        let first = usize::from(*bytes.first()?);
        Some(match first >> 6 {
            0 => Self { rank: 0, length: first + 1, size: 1 },
            1 => {
                // For Redis, a string that ends here is followed by a zero.
                let low = usize::from(bytes.get(1).copied().unwrap_or(0));
                Self { rank: 0, length: ((first & 0x3f) << 8 | low) + 1, size: bytes.len().min(2) }
            }
            _ => Self { rank: (first >> 2 & 0x1f) as u8 + 1, length: (first & 3) + 1, size: 1 },
        })
    }

    fn bytes(self) -> impl Iterator<Item = u8> {
        let [low, high, ..] = (self.length - 1).to_le_bytes();
        let bytes = match (self.rank, self.size) {
            (0, 1) => [low, 0],
            (0, _) => [0x40 | high, low],
            (rank, _) => [0x80 | (rank - 1) << 2 | low, 0],
        };
        bytes.into_iter().take(self.size)
    }
}

pub fn runs(mut body: &[u8]) -> impl Iterator<Item = Run> {
    iter::from_fn(move || Run::read(body).inspect(|run| body = &body[run.size..]))
}

/// The runs must cover the registers exactly.
pub fn merge_into(body: &[u8], registers: &mut Registers) -> Result {
    let mut rest = &mut registers[..];
    for run in runs(body) {
        let covered = rest.split_off_mut(..run.length).ok_or(CORRUPT)?;
        if run.rank > 0 {
            covered.iter_mut().for_each(|register| *register = run.rank.max(*register));
        }
    }
    if rest.is_empty() { Ok(()) } else { Err(CORRUPT) }
}

/// Raises a register among the runs from `start` on, letting `bytes` grow to at most `limit`.
pub fn raise(
    bytes: &mut Vec<u8>,
    start: usize,
    Observation { index, rank }: Observation,
    limit: usize,
) -> Result<Outcome> {
    if rank > MAX_RANK {
        return Ok(Outcome::DoesNotFit);
    }
    let (mut previous, mut position, mut before) = (start, start, index);
    let run = loop {
        let run = Run::read(&bytes[position..]).ok_or(CORRUPT)?;
        if before < run.length {
            break run;
        }
        (previous, position, before) = (position, position + run.size, before - run.length);
    };
    if run.rank >= rank {
        return Ok(Outcome::Unchanged);
    }

    let parts = [(run.rank, before), (rank, 1), (run.rank, run.length - before - 1)];
    let parts = parts.into_iter().filter(|part| part.1 > 0).map(|part| Run::new(part.0, part.1));
    let size: usize = parts.clone().map(|part| part.size).sum();
    if size > run.size && bytes.len() + size - run.size > limit {
        return Ok(Outcome::DoesNotFit);
    }
    bytes.splice(position..position + run.size, parts.flat_map(Run::bytes));
    join_runs(bytes, previous);
    Ok(Outcome::Raised)
}

fn join_runs(bytes: &mut Vec<u8>, mut position: usize) {
    for _ in 0..JOIN_STEPS {
        let Some(run) = Run::read(&bytes[position..]) else { return };
        let next = Run::read(&bytes[position + run.size..]).filter(|next| next.rank == run.rank);
        match next.map(|next| run.length + next.length) {
            Some(length @ ..=MAX_RANKED_LENGTH) if run.rank > 0 => {
                bytes.splice(position..position + 2, Run::new(run.rank, length).bytes());
            }
            _ => position += run.size,
        }
    }
}
