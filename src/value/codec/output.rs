//! Writing that can stop at any size, and go on later.
//!
//! A value, or a piece of one, is a sequence of numbers and strings. To go on, the caller replays
//! the sequence from its start, and what is written already is passed over.

use perdura_storage_format::listpack::Element;
use perdura_storage_format::rdb::{Dialect, Encoder};

/// How much one step writes, unless a string that is written whole takes it further.
pub(super) const STEP_BYTES: usize = 128 * 1024;
/// A longer string is written in slices, which rules out LZF.
pub(super) const MAX_WHOLE_BYTES: usize = 1024 * 1024;

/// How much of a sequence is written.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    tokens: usize,
    /// Of the string that comes next.
    bytes: usize,
}

pub(super) struct Output<'e> {
    encoder: &'e mut Encoder,
    /// The encoder's length at which to stop.
    stop_len: Option<usize>,
    /// Empties the encoder whenever it has a step's worth.
    drain: Option<&'e mut dyn FnMut(&mut Encoder)>,
    written: Progress,
    offered_tokens: usize,
}

impl<'e> Output<'e> {
    /// Writes all that it is offered.
    #[inline]
    pub fn whole(encoder: &'e mut Encoder) -> Self {
        Self {
            encoder,
            stop_len: None,
            drain: None,
            written: Progress::default(),
            offered_tokens: 0,
        }
    }

    /// Writes all that it is offered, and has `drain` take that from the encoder as it goes.
    pub fn draining(encoder: &'e mut Encoder, drain: &'e mut dyn FnMut(&mut Encoder)) -> Self {
        Self { drain: Some(drain), ..Self::whole(encoder) }
    }

    /// Writes one step's worth of what comes after `written`.
    pub fn step(encoder: &'e mut Encoder, written: Progress) -> Self {
        Self { stop_len: Some(encoder.len() + STEP_BYTES), written, ..Self::whole(encoder) }
    }

    /// Where to go on, unless everything is written.
    pub fn unfinished(self) -> Option<Progress> {
        (self.written.tokens < self.offered_tokens).then_some(self.written)
    }

    #[inline]
    pub fn dialect(&self) -> Dialect {
        self.encoder.dialect()
    }

    /// Offers something short.
    #[inline]
    pub fn token(&mut self, write: impl FnOnce(&mut Encoder)) {
        if self.takes_next() {
            write(self.encoder);
            self.written.tokens += 1;
            if let Some(drain) = &mut self.drain
                && self.encoder.len() >= STEP_BYTES
            {
                drain(self.encoder);
            }
        }
    }

    #[inline]
    pub fn length(&mut self, length: usize) {
        self.token(|encoder| encoder.length(length as u64));
    }

    /// Offers some of the bytes of a string whose length has been offered.
    pub fn slice(&mut self, slice: &[u8]) {
        slice.chunks(STEP_BYTES).for_each(|part| self.token(|encoder| encoder.raw(part)));
    }

    #[inline]
    pub fn element(&mut self, element: Element<'_>) {
        match element {
            Element::Integer(integer) => self.token(|encoder| encoder.integer(integer)),
            Element::Bytes(bytes) => self.string(bytes),
        }
    }

    #[inline]
    pub fn string(&mut self, string: &[u8]) {
        if string.len() <= MAX_WHOLE_BYTES || self.stop_len.is_none() {
            self.token(|encoder| encoder.string(string));
        } else if self.takes_next() {
            let Progress { tokens, bytes: start } = self.written;
            if start == 0 {
                self.encoder.length(string.len() as u64);
            }
            let end = string.len().min(start + STEP_BYTES);
            self.encoder.raw(&string[start..end]);
            self.written = if end < string.len() {
                Progress { tokens, bytes: end }
            } else {
                Progress { tokens: tokens + 1, bytes: 0 }
            };
        }
    }

    #[inline]
    fn takes_next(&mut self) -> bool {
        self.offered_tokens += 1;
        self.offered_tokens == self.written.tokens + 1
            && self.stop_len.is_none_or(|stop_len| self.encoder.len() < stop_len)
    }
}
