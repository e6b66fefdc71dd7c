//! A connection's incoming bytes, parsed into requests that refer to them.
//!
//! Parsing resumes where it stopped, so a request costs the same however it is split into packets.
//! Memory follows the bytes that a client has sent, and never a length that it claims.

mod huge;
#[cfg(test)]
mod tests;

use std::ops::Range;

use bytes::{Buf, Bytes, BytesMut};
use perdura_storage_format::listpack::parse_integer;
use perdura_storage_format::rdb::MAX_STRING_LEN;

use self::huge::{HugeWord, MIN_MISSING_BYTES};
use super::request::{FIRST_BIG_WORD, add_big_word};
use super::{MIN_SHARED_BYTES, Request};
use crate::settings::words;

const MAX_LINE_LENGTH: usize = 64 * 1024;
const MAX_WORDS: i64 = i32::MAX as i64;
const MAX_UNAUTHENTICATED_WORDS: i64 = 10;
const MAX_UNAUTHENTICATED_WORD_LENGTH: i64 = 16 * 1024;
/// The most input, and the most output, to hold for a client that has not authenticated. It leaves
/// room for one word of the greatest length.
pub const MAX_UNAUTHENTICATED_BYTES: usize = 20 * 1024;
const KEPT_BUFFER_BYTES: usize = 256 * 1024;
const KEPT_WORDS: usize = 4096;

/// A request that cannot be understood. The connection ends after this is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("too big inline request")]
    InlineTooBig,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
    #[error("too big mbulk count string")]
    CountTooBig,
    #[error("invalid multibulk length")]
    InvalidCount,
    #[error("unauthenticated multibulk length")]
    UnauthenticatedCount,
    #[error("expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
    #[error("too big bulk count string")]
    LengthTooBig,
    #[error("invalid bulk length")]
    InvalidLength,
    #[error("unauthenticated bulk length")]
    UnauthenticatedLength,
    #[error("too big unauthenticated request")]
    UnauthenticatedSize,
}

/// What a client may send.
#[derive(Clone, Copy, Debug)]
pub struct InputLimits {
    pub max_word_length: usize,
    pub authenticated: bool,
}

impl InputLimits {
    /// How many requests to parse ahead. Before authentication, each may lift the limits on the next.
    pub fn batch(self, most: usize) -> usize {
        if self.authenticated { most } else { 1 }
    }
}

/// Received bytes, and a queue of the complete requests among them.
#[derive(Default)]
pub struct Input {
    buffer: BytesMut,
    /// Where parsing resumes.
    parsed: usize,
    /// The words that the request being parsed still lacks.
    missing_words: usize,
    words: Vec<Range<usize>>,
    big_words: Vec<Bytes>,
    /// Their total length.
    big_bytes: usize,
    /// Where in `buffer` those were that the running [`Input::parse`] has copied.
    holes: Vec<Range<usize>>,
    /// The word being parsed, if its bytes go past `buffer`.
    huge_word: Option<Box<HugeWord>>,
    /// The range of `words` of each complete request.
    requests: Vec<Range<usize>>,
    /// How many of `requests` have been run.
    done: usize,
}

impl Input {
    /// The buffer to read into. It has room for `room` more bytes, unless a huge word ends sooner.
    #[inline]
    pub fn buffer(&mut self, room: usize) -> &mut BytesMut {
        self.discard_done();
        if let Some(word) = &mut self.huge_word {
            if !word.is_whole() {
                return word.buffer();
            }
            word.trim(&mut self.buffer);
        }
        self.buffer.reserve(room);
        &mut self.buffer
    }

    /// The bytes held for requests that have not run, their bookkeeping included.
    #[inline]
    pub fn size(&self) -> usize {
        let huge_bytes = self.huge_word.as_ref().map_or(0, |word| word.memory_bytes());
        self.buffer.len() + size_of_val(&self.words[..]) + self.big_bytes + huge_bytes
    }

    #[inline]
    pub fn has_buffer(&self) -> bool {
        self.buffer.capacity() > 0
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.buffer.capacity()
    }

    /// Gives the buffer, which is empty, all of its allocation back, and returns the size of that.
    #[inline]
    pub fn reclaim_capacity(&mut self) -> usize {
        _ = self.buffer.try_reclaim(self.buffer.capacity() + 1);
        self.buffer.capacity()
    }

    /// Whether all that was received has run, which leaves it as good as new.
    #[inline]
    pub fn is_drained(&mut self) -> bool {
        self.discard_done();
        self.buffer.is_empty() && self.missing_words == 0
    }

    /// Queues complete requests until `count` are waiting. Those before an error stay queued, and
    /// the same error comes again from the next call.
    pub fn parse(&mut self, limits: InputLimits, count: usize) -> Result<(), ProtocolError> {
        self.discard_done();
        self.holes.clear();
        while self.requests.len() - self.done < count && self.parse_request(limits)? {}
        // Those of whole requests go soon anyway.
        if !self.holes.is_empty() && self.missing_words > 0 {
            self.close_holes();
        }
        if !limits.authenticated && self.requests.is_empty() {
            self.discard_done();
            if self.buffer.len() > MAX_UNAUTHENTICATED_BYTES {
                return Err(ProtocolError::UnauthenticatedSize);
            }
        }
        Ok(())
    }

    /// The requests that are waiting to run.
    #[inline]
    pub fn waiting(&self) -> impl ExactSizeIterator<Item = Request<'_>> + Clone {
        self.requests[self.done..].iter().map(|words| {
            Request::new(&self.buffer, &self.words[words.clone()]).with_big_words(&self.big_words)
        })
    }

    /// Removes the first `count` waiting requests.
    #[inline]
    pub fn consume(&mut self, count: usize) {
        self.done += count;
        self.discard_done();
    }

    /// Once no request is waiting, drops everything before the one being parsed.
    fn discard_done(&mut self) {
        if self.done < self.requests.len() {
            return;
        }
        let done_words = self.first_unfinished_word();
        if !self.big_words.is_empty() && done_words > 0 {
            self.discard_big_words(done_words);
        }
        self.words.drain(..done_words);
        self.requests.clear();
        self.done = 0;
        let is_in_buffer = |word: &Range<usize>| word.start < FIRST_BIG_WORD;
        let first = self.words.iter().find(|word| is_in_buffer(word));
        let used = first.map_or(self.parsed, |word| word.start);
        if used == 0 {
            return;
        }
        for word in self.words.iter_mut().filter(|word| is_in_buffer(word)) {
            *word = word.start - used..word.end - used;
        }
        self.parsed -= used;
        if used > KEPT_BUFFER_BYTES && self.buffer.len() - used < KEPT_BUFFER_BYTES {
            self.buffer = BytesMut::from(&self.buffer[used..]);
            self.words.shrink_to(KEPT_WORDS);
        } else if used == self.buffer.len() {
            self.buffer.clear();
        } else {
            self.buffer.advance(used);
        }
    }

    #[cold]
    fn discard_big_words(&mut self, done_words: usize) {
        let is_big = |word: &Range<usize>| word.start >= FIRST_BIG_WORD;
        let count = self.words[..done_words].iter().filter(|word| is_big(word)).count();
        self.big_bytes -= self.big_words.drain(..count).map(|word| word.len()).sum::<usize>();
        for word in self.words[done_words..].iter_mut().filter(|word| is_big(word)) {
            *word = word.start - count..word.end - count;
        }
    }

    fn first_unfinished_word(&self) -> usize {
        self.requests.last().map_or(0, |words| words.end)
    }

    /// Returns false if more bytes are needed.
    fn parse_request(&mut self, limits: InputLimits) -> Result<bool, ProtocolError> {
        if self.missing_words == 0 {
            let started = match self.buffer.get(self.parsed) {
                None => false,
                Some(b'*') => self.parse_count(limits)?,
                Some(_) => self.parse_inline()?,
            };
            if !started {
                return Ok(false);
            }
        } else if self.huge_word.is_some() && !self.finish_huge_word() {
            return Ok(false);
        }
        while self.missing_words > 0 {
            if !self.parse_word(limits)? {
                return Ok(false);
            }
        }
        let words = self.first_unfinished_word()..self.words.len();
        if !words.is_empty() {
            self.requests.push(words);
        }
        Ok(true)
    }

    fn parse_count(&mut self, limits: InputLimits) -> Result<bool, ProtocolError> {
        let Some((count, end)) = self.header(ProtocolError::CountTooBig)? else { return Ok(false) };
        let count = count.filter(|&count| count <= MAX_WORDS).ok_or(ProtocolError::InvalidCount)?;
        if !limits.authenticated && count > MAX_UNAUTHENTICATED_WORDS {
            return Err(ProtocolError::UnauthenticatedCount);
        }
        self.missing_words = count.max(0) as usize;
        self.parsed = end;
        Ok(true)
    }

    #[inline]
    fn parse_word(&mut self, limits: InputLimits) -> Result<bool, ProtocolError> {
        let Some((length, start)) = self.header(ProtocolError::LengthTooBig)? else {
            return Ok(false);
        };
        if self.buffer[self.parsed] != b'$' {
            return Err(ProtocolError::ExpectedBulk(self.buffer[self.parsed]));
        }
        let allowed = 0..=limits.max_word_length.min(MAX_STRING_LEN) as i64;
        let length = length.filter(|n| allowed.contains(n)).ok_or(ProtocolError::InvalidLength)?;
        if !limits.authenticated && length > MAX_UNAUTHENTICATED_WORD_LENGTH {
            return Err(ProtocolError::UnauthenticatedLength);
        }
        let end = start + length as usize;
        if length as usize >= MIN_SHARED_BYTES {
            return Ok(self.parse_big_word(start..end));
        }
        if self.buffer.len() < end + 2 {
            return Ok(false);
        }
        self.words.push(start..end);
        self.missing_words -= 1;
        self.parsed = end + 2;
        Ok(true)
    }

    /// Gives a word an allocation of its own, which the value, the log and replies can all share.
    #[cold]
    fn parse_big_word(&mut self, word: Range<usize>) -> bool {
        if self.buffer.len() >= word.end + 2 {
            self.push_big_word(Bytes::copy_from_slice(&self.buffer[word.clone()]), word.end);
            self.holes.push(word);
            return true;
        }
        let received = &self.buffer[word.start..];
        if received.len() >= MIN_SHARED_BYTES && word.len() >= received.len() + MIN_MISSING_BYTES {
            self.huge_word = Some(Box::new(HugeWord::new(received, word.len())));
            self.buffer.truncate(word.start);
            self.parsed = word.start;
        }
        false
    }

    /// Moves the rest of the buffer down over the big words, so that they are held once.
    #[cold]
    fn close_holes(&mut self) {
        let hole_bytes: usize = self.holes.iter().map(Range::len).sum();
        let (mut before, mut shift) = (&self.holes[..], hole_bytes);
        for word in self.words.iter_mut().rev().filter(|word| word.start < FIRST_BIG_WORD) {
            while let [earlier @ .., last] = before
                && last.start > word.start
            {
                (before, shift) = (earlier, shift - last.len());
            }
            if shift == 0 {
                break;
            }
            *word = word.start - shift..word.end - shift;
        }
        let (mut end, old_end) = (self.holes[0].start, self.buffer.len());
        let next_starts = self.holes[1..].iter().map(|hole| hole.start).chain([old_end]);
        for (hole, next_start) in self.holes.iter().zip(next_starts) {
            self.buffer.copy_within(hole.end..next_start, end);
            end += next_start - hole.end;
        }
        self.buffer.truncate(end);
        self.parsed -= hole_bytes;
    }

    #[cold]
    fn finish_huge_word(&mut self) -> bool {
        self.huge_word.iter_mut().for_each(|word| word.trim(&mut self.buffer));
        // The buffer gets bytes only once the word is whole.
        let has_line_end = self.buffer.len() >= self.parsed + 2;
        if let Some(word) = self.huge_word.take_if(|_| has_line_end) {
            self.push_big_word(word.finish(), self.parsed);
        }
        has_line_end
    }

    /// `line_end` is where the two bytes after the word are in the buffer.
    fn push_big_word(&mut self, word: Bytes, line_end: usize) {
        self.big_bytes += word.len();
        self.words.push(add_big_word(&mut self.big_words, word));
        self.missing_words -= 1;
        self.parsed = line_end + 2;
    }

    /// Reads a line such as `$5`: its number if it has one, and where it ends.
    #[inline]
    fn header(
        &self,
        too_big: ProtocolError,
    ) -> Result<Option<(Option<i64>, usize)>, ProtocolError> {
        let digit = |byte: u8| i64::from(byte - b'0');
        let (number, length) = match self.buffer[self.parsed..] {
            [b'$' | b'*', ones @ b'0'..=b'9', b'\r', _, ..] => (Some(digit(ones)), 2),
            [b'$' | b'*', tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
                (Some(digit(tens) * 10 + digit(ones)), 3)
            }
            ref rest => match memchr::memchr(b'\r', rest) {
                Some(end) if end + 1 < rest.len() => {
                    (rest.get(1..end).and_then(parse_integer), end)
                }
                None if rest.len() > MAX_LINE_LENGTH => return Err(too_big),
                _ => return Ok(None),
            },
        };
        Ok(Some((number, self.parsed + length + 2)))
    }

    #[cold]
    fn parse_inline(&mut self) -> Result<bool, ProtocolError> {
        let rest = &self.buffer[self.parsed..];
        let Some(length) = memchr::memchr(b'\n', rest) else {
            let too_big = rest.len() > MAX_LINE_LENGTH;
            return if too_big { Err(ProtocolError::InlineTooBig) } else { Ok(false) };
        };
        let line = rest[..length].strip_suffix(b"\r").unwrap_or(&rest[..length]);
        // Unquoting never lengthens a word, so the words can take the line's place.
        let mut start = self.parsed;
        for word in words::split(line).map_err(|_| ProtocolError::UnbalancedQuotes)? {
            self.buffer[start..][..word.len()].copy_from_slice(&word);
            self.words.push(start..start + word.len());
            start += word.len();
        }
        self.parsed += length + 1;
        Ok(true)
    }
}
