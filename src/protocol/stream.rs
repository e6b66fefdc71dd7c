//! A replication stream's bytes, cut into what is applied whole: a command, or a transaction.
//!
//! The bytes go into the log as they came, so only the one spelling that a log has is accepted. As
//! with a client's input, parsing resumes where it stopped, and memory follows what has arrived.

use std::ops::Range;

use bytes::{Buf, BytesMut};
use perdura_storage_format::listpack::parse_integer;

use super::Request;

/// A marker, the digits of any length, and CRLF.
const MAX_HEADER_BYTES: usize = 24;
const KEPT_BUFFER_BYTES: usize = 4 << 20;

/// Why a stream cannot be read on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StreamError {
    #[error("it has sent something that is not a command")]
    Malformed,
    #[error("it has sent a MULTI or an EXEC without the other")]
    UnbalancedTransaction,
    #[error("it has sent an argument longer than proto-max-bulk-len")]
    WordTooLong,
    #[error("it has sent a command or transaction larger than client-query-buffer-limit")]
    TooBig,
}

/// What a primary may send.
#[derive(Clone, Copy, Debug)]
pub struct StreamLimits {
    pub max_word_length: usize,
    pub max_unit_bytes: usize,
}

/// A command, a whole transaction, or with no commands, line feeds that count in the offset.
#[derive(Clone, Debug, Default)]
pub struct Unit {
    bytes: Range<usize>,
    commands: Range<usize>,
}

/// Received bytes, and the complete units among them.
#[derive(Default)]
pub struct StreamInput {
    buffer: BytesMut,
    /// Where parsing resumes.
    parsed: usize,
    missing_words: usize,
    is_in_transaction: bool,
    words: Vec<Range<usize>>,
    /// Ranges of `words`.
    commands: Vec<Range<usize>>,
    units: Vec<Unit>,
    /// How many of those have been applied.
    done: usize,
}

impl StreamInput {
    /// What has arrived. Bytes may be taken from its front only until the first parse.
    pub fn buffer(&mut self) -> &mut BytesMut {
        &mut self.buffer
    }

    /// The bytes that have not been applied.
    pub fn len(&self) -> usize {
        self.buffer.len() - self.units[..self.done].last().map_or(0, |unit| unit.bytes.end)
    }

    /// Queues units until `count` are waiting. Those before an error stay queued.
    pub fn parse(&mut self, limits: StreamLimits, count: usize) -> Result<(), StreamError> {
        self.discard_done();
        while self.waiting().len() < count {
            let Unit { bytes, commands } = self.units.last().cloned().unwrap_or_default();
            if !self.parse_command(limits)? {
                let held_bytes = self.buffer.len() - bytes.end + size_of_val(&self.words[..]);
                return if held_bytes > limits.max_unit_bytes {
                    Err(StreamError::TooBig)
                } else {
                    Ok(())
                };
            }
            if !self.is_in_transaction {
                let commands = commands.end..self.commands.len();
                self.units.push(Unit { bytes: bytes.end..self.parsed, commands });
            }
        }
        Ok(())
    }

    pub fn waiting(&self) -> &[Unit] {
        &self.units[self.done..]
    }

    pub fn bytes_of(&self, unit: &Unit) -> &[u8] {
        &self.buffer[unit.bytes.clone()]
    }

    /// The commands of consecutive units.
    pub fn requests_of(
        &self,
        units: &[Unit],
    ) -> impl ExactSizeIterator<Item = Request<'_>> + Clone {
        let ends = units.first().zip(units.last());
        let commands = ends.map_or(0..0, |(first, last)| first.commands.start..last.commands.end);
        self.commands[commands]
            .iter()
            .map(|words| Request::new(&self.buffer, &self.words[words.clone()]))
    }

    /// Removes the first `count` waiting units.
    pub fn consume(&mut self, count: usize) {
        self.done += count;
    }

    /// Once no unit is waiting, drops everything before the one being parsed.
    fn discard_done(&mut self) {
        let Some(last) = self.units.last().filter(|_| self.waiting().is_empty()) else { return };
        let (bytes, commands) = (last.bytes.end, last.commands.end);
        let words = self.commands[..commands].last().map_or(0, |words| words.end);
        let drop_first = |ranges: &mut Vec<Range<usize>>, count, shift| {
            ranges.drain(..count);
            ranges.iter_mut().for_each(|range| *range = range.start - shift..range.end - shift);
        };
        drop_first(&mut self.words, words, bytes);
        drop_first(&mut self.commands, commands, words);
        self.buffer.advance(bytes);
        self.units.clear();
        (self.parsed, self.done) = (self.parsed - bytes, 0);
        if bytes > KEPT_BUFFER_BYTES {
            self.buffer = BytesMut::from(&self.buffer[..]);
            self.words.shrink_to_fit();
            self.commands.shrink_to_fit();
        }
    }

    /// Returns false if more bytes are needed.
    fn parse_command(&mut self, limits: StreamLimits) -> Result<bool, StreamError> {
        if self.missing_words == 0 {
            let line_feeds =
                self.buffer[self.parsed..].iter().take_while(|&&it| it == b'\n').count();
            if line_feeds > 0 && !self.is_in_transaction {
                self.parsed += line_feeds;
                return Ok(true);
            }
            let Some((count, end)) = self.header(b'*')? else { return Ok(false) };
            (self.missing_words, self.parsed) =
                (Some(count).filter(|&it| it > 0).ok_or(StreamError::Malformed)?, end);
        }
        while self.missing_words > 0 {
            let Some((length, start)) = self.header(b'$')? else { return Ok(false) };
            if length > limits.max_word_length {
                return Err(StreamError::WordTooLong);
            }
            match self.buffer[start..].get(length..) {
                Some([b'\r', b'\n', ..]) => self.words.push(start..start + length),
                Some([_, _, ..]) => return Err(StreamError::Malformed),
                _ => return Ok(false),
            }
            (self.missing_words, self.parsed) = (self.missing_words - 1, start + length + 2);
        }
        let words = self.commands.last().map_or(0, |last| last.end)..self.words.len();
        let name = &self.buffer[self.words[words.start].clone()];
        let (opens, closes) =
            (name.eq_ignore_ascii_case(b"MULTI"), name.eq_ignore_ascii_case(b"EXEC"));
        if (opens || closes) && opens == std::mem::replace(&mut self.is_in_transaction, opens) {
            return Err(StreamError::UnbalancedTransaction);
        }
        self.commands.push(words);
        Ok(true)
    }

    /// Reads a line such as `$5`: its number, and where it ends.
    #[inline]
    fn header(&self, marker: u8) -> Result<Option<(usize, usize)>, StreamError> {
        let rest = &self.buffer[self.parsed..];
        let Some(length) = rest.iter().take(MAX_HEADER_BYTES).position(|&byte| byte == b'\n')
        else {
            return if rest.len() < MAX_HEADER_BYTES {
                Ok(None)
            } else {
                Err(StreamError::Malformed)
            };
        };
        let digits = rest[..length].strip_prefix(&[marker]).and_then(|it| it.strip_suffix(b"\r"));
        let number = digits.and_then(parse_integer).and_then(|number| number.try_into().ok());
        Ok(Some((number.ok_or(StreamError::Malformed)?, self.parsed + length + 1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: StreamLimits = StreamLimits { max_word_length: 10, max_unit_bytes: 400 };
    const MULTI: &str = "*1\r\n$5\r\nmulti\r\n";
    const EXEC: &str = "*1\r\n$4\r\nEXEC\r\n";
    const DEL: &str = "*2\r\n$3\r\nDEL\r\n$1\r\n\n\r\n";

    /// Each unit's bytes and number of commands, when the stream comes in pieces of this size.
    fn units(stream: &str, piece_bytes: usize) -> Result<Vec<(String, usize)>, StreamError> {
        let (mut input, mut units) = (StreamInput::default(), Vec::new());
        for piece in stream.as_bytes().chunks(piece_bytes) {
            input.buffer().extend_from_slice(piece);
            while let [unit, ..] = input.parse(LIMITS, 2).map(|()| input.waiting())? {
                let commands = input.requests_of(std::slice::from_ref(unit)).len();
                units.push((String::from_utf8_lossy(input.bytes_of(unit)).into(), commands));
                input.consume(1);
            }
        }
        Ok(units)
    }

    #[test]
    fn a_transaction_is_one_unit_however_it_is_split() {
        let transaction = [MULTI, DEL, DEL, EXEC].concat();
        let expected = [(DEL, 1), (&transaction, 4), ("\n", 0), (DEL, 1)];
        let stream = expected.map(|(bytes, _)| bytes).concat() + MULTI + DEL;
        for piece_bytes in 1..stream.len() {
            assert_eq!(
                units(&stream, piece_bytes).unwrap(),
                expected.map(|(it, n)| (it.to_owned(), n))
            );
        }
    }

    #[test]
    fn what_no_log_could_hold_is_refused() {
        for (stream, error) in [
            ("PING\r\n", StreamError::Malformed),
            ("*0\r\n", StreamError::Malformed),
            ("*1\r\n$01\r\nx\r\n", StreamError::Malformed),
            ("*1\r\n$1\r\nxyz", StreamError::Malformed),
            ("*1\r\n$-1\r\n", StreamError::Malformed),
            (&format!("{MULTI}\n"), StreamError::Malformed),
            (&"*".repeat(99), StreamError::Malformed),
            (EXEC, StreamError::UnbalancedTransaction),
            (&MULTI.repeat(2), StreamError::UnbalancedTransaction),
            ("*1\r\n$9223372036854775807\r\n", StreamError::WordTooLong),
            (&(MULTI.to_owned() + &DEL.repeat(20)), StreamError::TooBig),
        ] {
            assert_eq!(units(stream, 7), Err(error), "{stream:?}");
        }
    }
}
