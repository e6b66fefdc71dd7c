//! LZF, the compression of strings inside an RDB.

use std::fmt;

const MAX_LITERALS: usize = 32;
const MAX_DISTANCE: usize = 8192;
/// The format allows three bytes, but such a match saves next to nothing and costs a branch.
const MIN_MATCH: usize = 4;
const MAX_MATCH: usize = 264;
/// The most output per byte of input: a longest match takes three bytes.
const MAX_EXPANSION: usize = MAX_MATCH / 3;
/// A table of 16 KiB stays in the first-level cache.
const HASH_BITS: u32 = 13;
/// Short copies move this many bytes whatever their length, which needs no call or loop.
const WIDE_COPY: usize = 32;
/// Room after the compressor's output, for such a copy and the byte before it.
const SLACK: usize = WIDE_COPY + 1;
/// How many neighbouring places the search for a match tries in one step, and its longest step.
const LANES: usize = 4;
const MAX_STEP: usize = 64;

/// Why some bytes do not decompress.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The input ends inside a literal run or a match.
    #[error("the LZF data is cut short")]
    Truncated,
    /// A match starts before the output does.
    #[error("the LZF data refers to bytes before its start")]
    Distance,
    /// The output is shorter or longer than it should be.
    #[error("the LZF data does not have its declared length")]
    Length,
    /// The allocator refused room for the output.
    #[error("there is not enough memory to decompress the LZF data")]
    OutOfMemory,
}

/// A compressor whose table serves any number of inputs.
pub struct Compressor {
    /// Where each hash was last seen, modulo 2^16. Every candidate is compared with the input,
    /// so what earlier inputs left behind is harmless and the table is never cleared.
    table: Box<[u16; 1 << HASH_BITS]>,
    /// The position given to the input's first byte. It moves on from input to input, so that
    /// stale entries mostly fail the distance test, a branch that is easy to predict.
    origin: u16,
}

impl Compressor {
    /// Allocates the table.
    pub fn new() -> Self {
        Self { table: Box::new([0; 1 << HASH_BITS]), origin: 0 }
    }

    /// Appends the compressed `input` to `out`, unless that takes more than `max_len` bytes: then
    /// it returns false and `out` is unchanged. The bytes may depend on earlier inputs.
    pub fn compress(&mut self, input: &[u8], out: &mut Vec<u8>, max_len: usize) -> bool {
        let start = out.len();
        out.resize(start + max_len.min(literals_len(input.len())) + SLACK, 0);
        let len = self.encode(input, &mut out[start..]).filter(|&len| len <= max_len);
        self.origin = self.origin.wrapping_add(input.len() as u16);
        out.truncate(start + len.unwrap_or(0));
        len.is_some()
    }

    /// Returns how much of `out` it has filled, unless that is too short.
    fn encode(&mut self, input: &[u8], out: &mut [u8]) -> Option<usize> {
        let (mut cursor, mut written) = (0, 0);
        while let Some(found) = self.find_match(input, cursor) {
            let len = found.len(input);
            written += write_literals(&mut out[written..], &input[cursor..], found.start - cursor)?;
            written += write_match(&mut out[written..], found.distance, len)?;
            cursor = found.start + len;
            if let Some(word) = word_at(input, cursor - 1) {
                self.remember(word, cursor - 1);
            }
        }
        Some(written + write_literals(&mut out[written..], &input[cursor..], input.len() - cursor)?)
    }

    /// Looks for a repeat from `start` on, at four places for each load.
    #[inline(always)]
    fn find_match(&mut self, input: &[u8], start: usize) -> Option<Match> {
        let mut cursor = start;
        while let Some(&bytes) = input.get(cursor..)?.first_chunk() {
            let reach = cursor.min(MAX_DISTANCE - LANES);
            for lane in 0..LANES {
                let word = (u64::from_le_bytes(bytes) >> (8 * lane)) as u32;
                if let Some(found) = self.probe(input, word, cursor + lane, reach + lane) {
                    return Some(found);
                }
            }
            // Data that does not repeat is crossed in growing steps.
            cursor += ((cursor - start) / 8).clamp(LANES, MAX_STEP);
        }
        (cursor..input.len()).find_map(|offset| {
            self.probe(input, word_at(input, offset)?, offset, offset.min(MAX_DISTANCE))
        })
    }

    /// Whether `word`, which is at `start`, was last seen no more than `reach` bytes before.
    #[inline(always)]
    fn probe(&mut self, input: &[u8], word: u32, start: usize, reach: usize) -> Option<Match> {
        let distance = self.remember(word, start);
        (distance.wrapping_sub(1) < reach && word_at(input, start - distance) == Some(word))
            .then_some(Match { start, distance })
    }

    /// Records `word` at `offset`, and returns the distance back to its hash's last sighting.
    #[inline(always)]
    fn remember(&mut self, word: u32, offset: usize) -> usize {
        let slot = &mut self.table[(word.wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS)) as usize];
        let position = self.origin.wrapping_add(offset as u16);
        position.wrapping_sub(std::mem::replace(slot, position)).into()
    }
}

impl Default for Compressor {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Compressor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Compressor").finish_non_exhaustive()
    }
}

/// A repeat of at least `MIN_MATCH` bytes.
#[derive(Clone, Copy)]
struct Match {
    start: usize,
    distance: usize,
}

impl Match {
    #[inline(always)]
    fn len(self, input: &[u8]) -> usize {
        let end = self.start + MIN_MATCH;
        let (ahead, behind) = (&input[end..], &input[end - self.distance..]);
        // Most end soon, and one wide comparison finds where without a branch to mispredict.
        if let (Some(&ahead), Some(&behind)) = (ahead.first_chunk(), behind.first_chunk())
            && let difference @ 1.. = u128::from_le_bytes(ahead) ^ u128::from_le_bytes(behind)
        {
            return MIN_MATCH + difference.trailing_zeros() as usize / 8;
        }
        MIN_MATCH + common_prefix_len(&ahead[..ahead.len().min(MAX_MATCH - MIN_MATCH)], behind)
    }
}

#[inline(always)]
fn word_at(input: &[u8], offset: usize) -> Option<u32> {
    input.get(offset..)?.first_chunk().copied().map(u32::from_le_bytes)
}

#[inline]
fn common_prefix_len(left: &[u8], right: &[u8]) -> usize {
    let mut len = 0;
    for (left, right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        let difference = u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + left[len..].iter().zip(&right[len..]).take_while(|(left, right)| left == right).count()
}

/// What so many bytes take as literals, which is the most that they can.
fn literals_len(count: usize) -> usize {
    count + count.div_ceil(MAX_LITERALS)
}

/// Writes the first `count` bytes of `rest`, if there is room, and returns what they take.
#[inline(always)]
fn write_literals(out: &mut [u8], rest: &[u8], count: usize) -> Option<usize> {
    if let (..=MAX_LITERALS, Some(wide)) = (count, rest.first_chunk::<WIDE_COPY>()) {
        let [control, literals @ ..] = out.first_chunk_mut::<SLACK>()?;
        (*control, *literals) = ((count as u8).wrapping_sub(1), *wide);
        return Some(count + usize::from(count > 0));
    }
    let out = out.get_mut(..literals_len(count))?;
    for (run, out) in rest[..count].chunks(MAX_LITERALS).zip(out.chunks_mut(MAX_LITERALS + 1)) {
        out[0] = run.len() as u8 - 1;
        out[1..].copy_from_slice(run);
    }
    Some(out.len())
}

/// Writes a match, if there is room, and returns what it takes.
#[inline(always)]
fn write_match(out: &mut [u8], distance: usize, len: usize) -> Option<usize> {
    let ([high, low], out) = ((distance as u16 - 1).to_be_bytes(), out.first_chunk_mut::<3>()?);
    // Only a long match has the byte in the middle.
    let last = 1 + usize::from(len >= 9);
    out[0] = ((len - 2).min(7) as u8) << 5 | high;
    out[1] = (len as u8).wrapping_sub(9);
    out[last] = low;
    Some(last + 1)
}

/// Appends the `expected_len` bytes that `input` holds to `out`, which an error leaves unchanged.
/// A length that `input` is too short to produce is refused before anything is allocated.
pub fn decompress(input: &[u8], expected_len: usize, out: &mut Vec<u8>) -> Result<(), Error> {
    if expected_len > input.len().saturating_mul(MAX_EXPANSION) {
        return Err(Error::Length);
    }
    out.try_reserve(expected_len).map_err(|_| Error::OutOfMemory)?;
    let start = out.len();
    out.resize(start + expected_len, 0);
    decode(input, &mut out[start..]).inspect_err(|_| out.truncate(start))
}

fn decode(mut input: &[u8], out: &mut [u8]) -> Result<(), Error> {
    let mut written = 0;
    while let [control, rest @ ..] = input {
        let control = usize::from(*control);
        if control < MAX_LITERALS {
            let len = control + 1;
            if let (Some(from), Some(to)) =
                (rest.first_chunk::<WIDE_COPY>(), out[written..].first_chunk_mut())
            {
                *to = *from;
            } else {
                let literals = rest.get(..len).ok_or(Error::Truncated)?;
                out[written..].get_mut(..len).ok_or(Error::Length)?.copy_from_slice(literals);
            }
            input = &rest[len..];
            written += len;
        } else {
            let (len, low);
            (len, low, input) = match (control >> 5, rest) {
                (7, [extra, low, rest @ ..]) => (9 + usize::from(*extra), low, rest),
                (short @ ..7, [low, rest @ ..]) => (2 + short, low, rest),
                _ => return Err(Error::Truncated),
            };
            let distance = ((control & 0x1f) << 8 | usize::from(*low)) + 1;
            copy_match(out, written, distance, len)?;
            written += len;
        }
    }
    if written == out.len() { Ok(()) } else { Err(Error::Length) }
}

#[inline(always)]
fn copy_match(out: &mut [u8], to: usize, distance: usize, len: usize) -> Result<(), Error> {
    let from = to.checked_sub(distance).ok_or(Error::Distance)?;
    let room = out.len() - to;
    if len > room {
        return Err(Error::Length);
    }
    if len <= distance.min(WIDE_COPY) && room >= WIDE_COPY {
        out.copy_within(from..from + WIDE_COPY, to);
    } else if distance == 1 {
        let byte = out[from];
        out[to..to + len].fill(byte);
    } else {
        // A match longer than its distance repeats itself, so each round can copy twice as much.
        let mut copied = 0;
        while copied < len {
            let step = (distance + copied).min(len - copied);
            out.copy_within(from..from + step, to + copied);
            copied += step;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    fn decompressed(input: &[u8], len: usize) -> Result<Vec<u8>, Error> {
        let mut out = b"kept".to_vec();
        let result = decompress(input, len, &mut out);
        let appended = out.split_off(4);
        assert!(out == b"kept" && (result.is_ok() || appended.is_empty()));
        result.map(|()| appended)
    }

    /// Noise mixed with repeats of every length and distance.
    fn sample(rng: &mut Rng, len: usize) -> Vec<u8> {
        let mut bytes = vec![0];
        while bytes.len() < len {
            let distance = (rng.usize(..10_000) >> rng.u8(..14)) % bytes.len() + 1;
            let is_noise = rng.bool();
            for _ in 0..rng.usize(..600) >> rng.u8(..8) {
                bytes.push(if is_noise { rng.u8(..) } else { bytes[bytes.len() - distance] });
            }
        }
        bytes.truncate(len);
        bytes
    }

    #[test]
    fn one_compressor_round_trips_many_inputs_within_their_limits() {
        let mut rng = Rng::with_seed(3);
        let mut compressor = Compressor::new();
        for len in (0..700).chain([9000, 70_000, 140_000]) {
            let input = sample(&mut rng, len);
            for max_len in [usize::MAX, rng.usize(..=len)] {
                let mut out = b"kept".to_vec();
                if compressor.compress(&input, &mut out, max_len) {
                    assert!(out.len() - 4 <= max_len);
                    assert_eq!(decompressed(&out[4..], len).unwrap(), input);
                } else {
                    assert!(out == b"kept" && max_len <= len);
                }
            }
        }
    }

    #[test]
    fn a_run_compresses_almost_to_the_limit_of_the_format() {
        let mut out = Vec::new();
        assert!(Compressor::new().compress(&[7; 26_400], &mut out, 310));
        assert_eq!(decompressed(&out, 26_400).unwrap(), [7; 26_400]);
    }

    #[test]
    fn short_long_and_overlapping_matches_decompress() {
        assert_eq!(decompressed(b"\x02abc\x20\x02\xe0\x01\x01", 16).unwrap(), b"abcabcbcbcbcbcbc");
    }

    #[test]
    fn malformed_input_is_refused() {
        assert_eq!(decompressed(b"\x02ab", 3), Err(Error::Truncated));
        assert_eq!(decompressed(b"\x00a\xe0\x00", 10), Err(Error::Truncated));
        assert_eq!(decompressed(b"\x00a\x20\x01", 4), Err(Error::Distance));
        for len in [0, 3, 5, usize::MAX] {
            assert_eq!(decompressed(b"\x00a\x20\x00", len), Err(Error::Length));
        }
    }

    #[test]
    fn damaged_input_gives_an_error_or_the_declared_length() {
        let input = sample(&mut Rng::with_seed(4), 600);
        let mut compressed = Vec::new();
        assert!(Compressor::new().compress(&input, &mut compressed, usize::MAX));
        for bit in 0..compressed.len() * 8 {
            let mut damaged = compressed.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(decompressed(&damaged, 600).map_or(600, |out| out.len()), 600);
            assert!(decompressed(&compressed[..bit / 8], 600).is_err());
        }
    }
}
