//! A counter's string: a header, and then its registers in one of two encodings.
//!
//! The header is `HYLL`, the encoding, three unused bytes, and the last count in little-endian
//! order. The count's sign bit says that it is out of date.

use std::ops::Range;

use super::estimate::{Observation, REGISTERS, Registers};
use super::sparse::Outcome;
use super::{dense, sparse};
use crate::command::prelude::*;
use crate::value::StrRef;
use crate::value::string::Contiguous;

const MAGIC: &[u8] = b"HYLL";
const ENCODING: usize = 4;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
pub const CACHE: Range<usize> = 8..16;
const HEADER_BYTES: usize = CACHE.end;

const NOT_A_COUNTER: Error = Error::fixed("WRONGTYPE Key is not a valid HyperLogLog string value.");

/// Bytes with a valid header and, if dense, the right length. Sparse registers may be corrupt.
pub struct Counter<B>(B);

impl<'a> Counter<Contiguous<'a>> {
    pub fn parse(string: StrRef<'a>) -> Result<Self> {
        let mut header = [0; HEADER_BYTES];
        string.read_at(0, &mut header);
        match (header[ENCODING], string.len().checked_sub(HEADER_BYTES).ok_or(NOT_A_COUNTER)?) {
            (SPARSE, _) | (DENSE, dense::BYTES) if header.starts_with(MAGIC) => {
                Ok(Self(string.text()))
            }
            _ => Err(NOT_A_COUNTER),
        }
    }

    pub fn copy(self) -> Counter<Vec<u8>> {
        Counter(self.0.to_vec())
    }
}

impl<B: AsRef<[u8]>> Counter<B> {
    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_ref()
    }

    pub fn body(&self) -> &[u8] {
        &self.as_bytes()[HEADER_BYTES..]
    }

    pub fn is_dense(&self) -> bool {
        self.as_bytes()[ENCODING] == DENSE
    }

    pub fn cached_count(&self) -> Option<i64> {
        let count = i64::from_le_bytes(*self.as_bytes()[CACHE].first_chunk()?);
        (count >= 0).then_some(count)
    }

    pub fn registers(&self) -> Result<Registers> {
        let mut registers = [0; REGISTERS];
        self.merge_into(&mut registers)?;
        Ok(registers)
    }

    /// Raises each of `registers` to this counter's.
    pub fn merge_into(&self, registers: &mut Registers) -> Result {
        if !self.is_dense() {
            return sparse::merge_into(self.body(), registers);
        }
        dense::merge_into(self.body(), registers);
        Ok(())
    }
}

impl Counter<Vec<u8>> {
    pub fn new() -> Self {
        let mut bytes = [MAGIC, &[SPARSE]].concat();
        bytes.resize(HEADER_BYTES, 0);
        bytes.extend(sparse::EMPTY);
        forget_count(&mut bytes);
        Self(bytes)
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    pub fn forget_count(&mut self) {
        forget_count(&mut self.0);
    }

    /// Replaces its registers.
    pub fn make_dense(&mut self, registers: &Registers) {
        self.0[ENCODING] = DENSE;
        self.0.truncate(HEADER_BYTES);
        self.0.reserve_exact(dense::BYTES);
        self.0.resize(HEADER_BYTES + dense::BYTES, 0);
        dense::encode(registers, &mut self.0[HEADER_BYTES..]);
    }

    /// Returns whether any register rose. It turns dense rather than grow past `sparse_limit` bytes.
    pub fn observe(
        &mut self,
        observations: impl Iterator<Item = Observation>,
        sparse_limit: usize,
    ) -> Result<bool> {
        let mut changed = false;
        for observation in observations {
            if !self.is_dense() {
                match sparse::raise(&mut self.0, HEADER_BYTES, observation, sparse_limit)? {
                    Outcome::Unchanged => {}
                    Outcome::Raised => changed = true,
                    Outcome::DoesNotFit => self.make_dense(&self.registers()?),
                }
            }
            if self.is_dense() && is_news_to_dense(&self.0, observation) {
                record_in_dense(&mut self.0, observation);
                changed = true;
            }
        }
        if changed {
            self.forget_count();
        }
        Ok(changed)
    }
}

#[inline]
pub fn is_news_to_dense(counter: &[u8], observation: Observation) -> bool {
    dense::get(&counter[HEADER_BYTES..], observation.index) < observation.rank
}

pub fn record_in_dense(counter: &mut [u8], observation: Observation) {
    dense::set(&mut counter[HEADER_BYTES..], observation.index, observation.rank);
    forget_count(counter);
}

fn forget_count(counter: &mut [u8]) {
    counter[CACHE.end - 1] |= 0x80;
}
