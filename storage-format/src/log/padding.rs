//! Annotation lines ahead of a log's end, which commits overwrite so that the file need not grow.

/// Lines end just before the multiples of this, wherever the padding starts.
const LINE_BYTES: usize = 512;

/// The shortest annotation. It goes before a commit that would end where padding cannot start.
pub const FILLER: &[u8] = b"#\n";

/// Whether padding may start at `offset`. Redis refuses a line that is just its line feed.
pub fn can_start_at(offset: u64) -> bool {
    byte_at(offset) == b'#'
}

/// Fills `bytes` with the padding that belongs at `offset` of a file.
pub fn fill(bytes: &mut [u8], offset: u64) {
    bytes.fill(b'#');
    let first_end = LINE_BYTES - 1 - (offset % LINE_BYTES as u64) as usize;
    bytes.iter_mut().skip(first_end).step_by(LINE_BYTES).for_each(|byte| *byte = b'\n');
}

fn byte_at(offset: u64) -> u8 {
    if (offset + 1).is_multiple_of(LINE_BYTES as u64) { b'\n' } else { b'#' }
}

/// The padding that a file ends with, which shows that we were the last to write to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Padding {
    /// It may take in the line feed that ends the last record.
    pub(super) start: usize,
    /// Otherwise it has zeros, which a power cut leaves while padding is added, or one wrong byte.
    pub(super) is_intact: bool,
}

impl Padding {
    /// Looks from the end, so all before the start is written even if a server is overwriting it.
    pub(super) fn find(file: &[u8]) -> Option<Self> {
        let mut line = [0; LINE_BYTES];
        fill(&mut line, 0);
        let (mut start, mut is_intact, mut has_line, mut has_stray) =
            (file.len(), true, false, false);
        while start > 0 {
            if start.is_multiple_of(LINE_BYTES) && file[..start].ends_with(&line) {
                (start, has_line) = (start - LINE_BYTES, true);
                continue;
            }
            match file[start - 1] {
                byte if byte == byte_at(start as u64 - 1) => {}
                0 => is_intact = false,
                _ if has_line || has_stray => break,
                _ => (is_intact, has_stray) = (false, true),
            }
            start -= 1;
        }
        // A command's value may look like padding, and its CR like the wrong byte.
        (has_line && !file.ends_with(b"\r\n")).then_some(Self { start, is_intact })
    }
}
