//! The line that opens a commit: `#C:<length> <sequence> <time> <synced> <checksum> <check>`.

pub(super) const MARKER: &[u8] = b"#C:";
const FIELD_COUNT: usize = 5;
const MAX_FIELD_DIGITS: usize = 16;
const CHECK_DIGITS: usize = 8;
const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";

/// The most bytes that [`write_header`] appends.
pub const MAX_HEADER_LEN: usize =
    MARKER.len() + FIELD_COUNT * (MAX_FIELD_DIGITS + 1) + CHECK_DIGITS + 2;

/// What the header of a commit says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CommitHeader {
    /// The size of the payload in bytes.
    pub length: u64,
    /// One more than the previous commit's, or the same if the payload is empty.
    pub sequence: u64,
    /// When the commit was made, since the Unix epoch.
    pub time_ms: u64,
    /// How many bytes of this file were known to be on disk when the commit was written.
    pub synced: u64,
    /// The CRC-64/XZ of the payload.
    pub checksum: u64,
}

impl CommitHeader {
    /// The header of a payload that is these parts, one after another.
    pub fn new<'a>(
        sequence: u64,
        time_ms: u64,
        synced: u64,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) -> Self {
        let (mut length, mut digest) = (0, crc64fast::Digest::new());
        for part in parts {
            length += part.len() as u64;
            digest.write(part);
        }
        Self { length, sequence, time_ms, synced, checksum: digest.sum64() }
    }

    /// Appends the line, as [`write_header`] does.
    pub fn write(&self, out: &mut Vec<u8>, offset: u64) {
        let Self { length, sequence, time_ms, synced, checksum } = *self;
        write_fields(out, offset, [length, sequence, time_ms, synced, checksum]);
    }

    /// Whether this commit may come straight after the one with sequence `previous`.
    pub(super) fn follows(&self, previous: u64) -> bool {
        self.sequence.checked_sub(previous) == Some(u64::from(self.length > 0))
    }
}

/// Appends the header for `payload`, but not the payload. `offset` is where in its file the
/// header will start: it is valid nowhere else.
pub fn write_header(
    out: &mut Vec<u8>,
    offset: u64,
    sequence: u64,
    time_ms: u64,
    synced: u64,
    payload: &[u8],
) {
    CommitHeader::new(sequence, time_ms, synced, [payload]).write(out, offset);
}

fn write_fields(out: &mut Vec<u8>, offset: u64, fields: [u64; FIELD_COUNT]) {
    let start = out.len();
    out.extend_from_slice(MARKER);
    for field in fields {
        write_hex(out, field, (field | 1).ilog2() as usize / 4 + 1);
        out.push(b' ');
    }
    let check = check(offset, &out[start..]);
    write_hex(out, check, CHECK_DIGITS);
    out.extend_from_slice(b"\r\n");
}

/// A line that has the form of a header, whether or not it is a valid one.
pub(super) struct HeaderLine {
    pub(super) header: CommitHeader,
    pub(super) payload_start: usize,
    /// Whether the marker is right, and the check fits the text and its offset.
    pub(super) is_valid: bool,
}

impl HeaderLine {
    /// The marker may be anything, so that damage to it cannot disguise a header as an annotation.
    pub(super) fn parse(file: &[u8], offset: usize) -> Option<Self> {
        let line = file.get(offset..)?;
        let mut rest = line.get(MARKER.len()..)?;
        let mut fields = [0; FIELD_COUNT];
        for field in &mut fields {
            let (value, after) = parse_hex(rest)?;
            (*field, rest) = (value, after.strip_prefix(b" ")?);
        }
        let text = &line[..line.len() - rest.len()];
        let (stored_check, after) = parse_hex(rest)?;
        let payload = after.strip_prefix(b"\r\n")?;
        let [length, sequence, time_ms, synced, checksum] = fields;
        (rest.len() - after.len() == CHECK_DIGITS).then(|| Self {
            header: CommitHeader { length, sequence, time_ms, synced, checksum },
            payload_start: file.len() - payload.len(),
            is_valid: text.starts_with(MARKER) && stored_check == check(offset as u64, text),
        })
    }

    /// Where the commit ends, which may be beyond the file.
    pub(super) fn end(&self) -> usize {
        self.payload_start.saturating_add(self.header.length.try_into().unwrap_or(usize::MAX))
    }

    /// The payload, if it is all there and has its checksum.
    pub(super) fn verified_payload<'a>(&self, file: &'a [u8]) -> Option<&'a [u8]> {
        let payload = file.get(self.payload_start..self.end())?;
        (checksum(&[payload]) == self.header.checksum).then_some(payload)
    }
}

/// Whether a header starts at `offset`, be it whole, damaged or cut short.
pub(super) fn starts_at(file: &[u8], offset: usize) -> bool {
    let rest = &file[offset..];
    let matching = rest.iter().zip(MARKER).take_while(|(byte, marker)| byte == marker).count();
    let is_cut = matches!(rest.get(matching), None | Some(0));
    matching == MARKER.len()
        || (matching > 0 && is_cut)
        || HeaderLine::parse(file, offset).is_some()
}

/// The CRC-64/XZ of the parts, one after another.
pub(crate) fn checksum(parts: &[&[u8]]) -> u64 {
    let mut digest = crc64fast::Digest::new();
    parts.iter().for_each(|part| digest.write(part));
    digest.sum64()
}

fn check(offset: u64, text: &[u8]) -> u64 {
    checksum(&[&offset.to_le_bytes(), text]) & u64::from(u32::MAX)
}

fn write_hex(out: &mut Vec<u8>, value: u64, digits: usize) {
    let digit = |index| HEX_DIGITS[(value >> (4 * index)) as usize & 0xf];
    out.extend((0..digits).rev().map(digit));
}

/// Splits up to 16 digits off `bytes`. Upper case is refused: it is one flipped bit away.
fn parse_hex(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (mut value, mut len) = (0, 0);
    for &byte in bytes.iter().take(MAX_FIELD_DIGITS) {
        // A table, because a branch between digits and letters cannot be predicted.
        let Some(digit) = HEX_VALUES[usize::from(byte)] else { break };
        value = value << 4 | u64::from(digit);
        len += 1;
    }
    (len > 0).then(|| (value, &bytes[len..]))
}

static HEX_VALUES: [Option<u8>; 256] = {
    let mut values = [None; 256];
    let mut value = 0;
    while value < HEX_DIGITS.len() {
        values[HEX_DIGITS[value] as usize] = Some(value as u8);
        value += 1;
    }
    values
};
