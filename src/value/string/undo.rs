//! The undo list of a string. See [`crate::value::UndoList`].
//!
//! The reader takes the string in order, a copy of one page at a time. Each unread page has a list
//! of what was overwritten there, which is undone in the copy.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Range;

use super::{Str, StrRef};

const PAGE_BYTES: usize = 64 * 1024;
/// An entry in a B-tree whose nodes are about half full.
const ENTRY_BYTES: usize = 2 * size_of::<(usize, PageUndo)>();

/// Which of a string's bytes are unread, and what has been overwritten of them.
pub struct UndoList {
    /// It starts where a page does.
    unread: Range<usize>,
    /// By where their pages start.
    pages: BTreeMap<usize, PageUndo>,
    bytes: usize,
}

/// What a page was.
enum PageUndo {
    /// Where each write went, and end to end what they overwrote.
    Writes { ranges: Vec<Range<u32>>, bytes: Vec<u8> },
    /// All of it, once that takes less memory.
    Copy(Vec<u8>),
}

/// The next bytes of a string.
pub struct Piece {
    bytes: Vec<u8>,
    /// What was freed in making the piece.
    freed_bytes: usize,
}

impl UndoList {
    pub fn new(len: usize) -> Self {
        Self { unread: 0..len, pages: BTreeMap::new(), bytes: 0 }
    }

    pub fn is_finished(&self) -> bool {
        self.unread.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn next_piece(&mut self, string: StrRef<'_>) -> Piece {
        let page = self.page_at(self.unread.start);
        self.unread.start = page.end;
        let undo = self.pages.remove(&page.start);
        let freed_bytes = undo.as_ref().map_or(0, PageUndo::size);
        self.bytes -= freed_bytes;
        let bytes = match undo.unwrap_or_default() {
            PageUndo::Copy(bytes) => bytes,
            PageUndo::Writes { ranges, bytes } => restore(string, page, &ranges, &bytes),
        };
        Piece { bytes, freed_bytes }
    }

    /// The rest of a string that no longer changes.
    pub fn into_pieces(mut self, mut string: Str) -> impl Iterator<Item = Piece> {
        iter::from_fn(move || {
            let mut piece = (!self.is_finished()).then(|| self.next_piece(string.view()))?;
            if let Str::Chunked(chunked) = &mut string {
                piece.freed_bytes += chunked.release_before(self.unread.start);
            }
            Some(piece)
        })
    }

    /// Comes before `range` is written. Returns the memory that this takes.
    pub(super) fn before_write(&mut self, string: StrRef<'_>, range: Range<usize>) -> usize {
        let mut range = range.start.max(self.unread.start)..range.end.min(self.unread.end);
        let earlier_bytes = self.bytes;
        while !range.is_empty() {
            let page = self.page_at(range.start);
            let written = range.start..range.end.min(page.end);
            range.start = written.end;
            self.bytes -= self.pages.get(&page.start).map_or(0, PageUndo::size);
            let undo = self.pages.entry(page.start).or_default();
            undo.keep(string, page, written);
            self.bytes += undo.size();
        }
        self.bytes.saturating_sub(earlier_bytes)
    }

    fn page_at(&self, offset: usize) -> Range<usize> {
        let start = offset - offset % PAGE_BYTES;
        start..self.unread.end.min(start + PAGE_BYTES)
    }
}

impl Default for PageUndo {
    fn default() -> Self {
        Self::Writes { ranges: Vec::new(), bytes: Vec::new() }
    }
}

impl PageUndo {
    fn keep(&mut self, string: StrRef<'_>, page: Range<usize>, written: Range<usize>) {
        let Self::Writes { ranges, bytes } = self else { return };
        // The lists double as they grow, and should never take more than a copy.
        if 2 * (size_of_val(&ranges[..]) + bytes.len() + written.len()) > page.len() {
            *self = Self::Copy(restore(string, page, ranges, bytes));
            return;
        }
        ranges.push((written.start - page.start) as u32..(written.end - page.start) as u32);
        string.for_each_slice(written, |slice| bytes.extend_from_slice(slice));
    }

    fn size(&self) -> usize {
        ENTRY_BYTES
            + match self {
                Self::Writes { ranges, bytes } => {
                    ranges.capacity() * size_of::<Range<u32>>() + bytes.capacity()
                }
                Self::Copy(bytes) => bytes.capacity(),
            }
    }
}

/// A copy of a page as it was before some writes.
fn restore(
    string: StrRef<'_>,
    page: Range<usize>,
    ranges: &[Range<u32>],
    mut overwritten: &[u8],
) -> Vec<u8> {
    let mut copy = Vec::with_capacity(page.len());
    string.for_each_slice(page, |slice| copy.extend_from_slice(slice));
    for range in ranges.iter().rev() {
        let (earlier, old) = overwritten.split_at(overwritten.len() - range.len());
        copy[range.start as usize..range.end as usize].copy_from_slice(old);
        overwritten = earlier;
    }
    copy
}

impl Piece {
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Drops the piece, and returns the bytes that taking it has freed.
    pub fn release(self) -> usize {
        self.freed_bytes
    }
}
