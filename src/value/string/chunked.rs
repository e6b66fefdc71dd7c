//! The big form of a string: a head of any length, and then chunks of one length.

use std::ops::Range;
use std::{iter, mem};

use bytes::Bytes;

use super::head::Head;
use crate::value::Editor;

/// The most that a write of one byte copies.
pub const CHUNK_BYTES: usize = 32 * 1024;
/// A longer string is copied into chunks, which can be freed one by one.
const MAX_COPIED_HEAD_BYTES: usize = 1024 * 1024;

/// A big string. Cloning it shares its bytes.
#[derive(Clone, Debug, Default)]
pub struct Chunked {
    head: Head,
    /// The last may be shorter, and may end in spare zeros that are not part of the string yet.
    chunks: Vec<Bytes>,
    len: usize,
}

/// Some contiguous bytes of a string.
pub(super) struct Run<'a> {
    buffer: &'a Bytes,
    range: Range<usize>,
}

impl Chunked {
    pub(super) fn adopt(bytes: Bytes) -> Self {
        Self { len: bytes.len(), head: Head::new(bytes), chunks: Vec::new() }
    }

    pub(super) fn copy_of(bytes: &[u8]) -> Self {
        if bytes.len() <= MAX_COPIED_HEAD_BYTES {
            return Self::adopt(Bytes::copy_from_slice(bytes));
        }
        let chunks = bytes.chunks(CHUNK_BYTES).map(Bytes::copy_from_slice).collect();
        Self { head: Head::default(), chunks, len: bytes.len() }
    }

    /// Takes a flat string that is about to outgrow one chunk.
    pub(super) fn starting_with(first: Vec<u8>) -> Self {
        Self { len: first.len(), head: Head::default(), chunks: vec![first.into()] }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub(super) fn estimated_bytes(&self) -> usize {
        self.len + self.head.hidden_bytes() + self.directory_bytes()
    }

    /// What a clone does not share.
    pub(in crate::value) fn directory_bytes(&self) -> usize {
        size_of_val(&self.chunks[..])
    }

    /// Whether it holds some bytes twice, until [`Chunked::merge_patch`] has done its work.
    pub fn is_patched(&self) -> bool {
        self.head.hidden_bytes() > 0
    }

    /// See [`Head::merge_patch`].
    pub fn merge_patch(&mut self, may_copy: bool) -> bool {
        self.head.merge_patch(may_copy)
    }

    /// The bytes in `range`, which is within the string.
    #[inline]
    pub(super) fn runs(&self, mut range: Range<usize>) -> impl Iterator<Item = Run<'_>> {
        iter::from_fn(move || {
            let mut run = (!range.is_empty()).then(|| self.run_at(range.start))?;
            run.range.end = run.range.end.min(run.range.start + range.len());
            range.start += run.range.len();
            Some(run)
        })
    }

    /// Lets go of what ends by `offset`, which is never read again. Returns the bytes freed.
    pub(super) fn release_before(&mut self, offset: usize) -> usize {
        let Some(in_chunks) = offset.checked_sub(self.head.len()) else { return 0 };
        let count = if offset >= self.len { self.chunks.len() } else { in_chunks / CHUNK_BYTES };
        let chunks = self.chunks[..count].iter_mut().rev().map(mem::take);
        let released = chunks.take_while(|chunk| !chunk.is_empty()).chain(self.head.drain());
        released.filter(Bytes::is_unique).map(|bytes| bytes.len()).sum()
    }

    /// Writes `bytes` at `offset`, after padding the string with zeros to hold them.
    pub(super) fn write(&mut self, mut offset: usize, mut bytes: &[u8], editor: &mut Editor) {
        if offset + bytes.len() > self.len {
            self.grow(offset + bytes.len(), editor);
        }
        while !bytes.is_empty() {
            let written = match offset.checked_sub(self.head.len()) {
                None => self.head.write(offset, bytes, editor),
                Some(offset) => {
                    edit_chunk(&mut self.chunks[offset / CHUNK_BYTES], editor, |chunk| {
                        let target = &mut chunk[offset % CHUNK_BYTES..];
                        let length = target.len().min(bytes.len());
                        target[..length].copy_from_slice(&bytes[..length]);
                        length
                    })
                }
            };
            (offset, bytes) = (offset + written, &bytes[written..]);
        }
    }

    fn grow(&mut self, len: usize, editor: &mut Editor) {
        let needed = len - self.head.len();
        let roomy = super::roomy_length(self.len, len) - self.head.len();
        for index in self.chunks.len().saturating_sub(1)..needed.div_ceil(CHUNK_BYTES) {
            let share_of = |total: usize| CHUNK_BYTES.min(total - index * CHUNK_BYTES);
            match self.chunks.get_mut(index) {
                None => self.chunks.push(vec![0; share_of(roomy)].into()),
                Some(last) if last.len() < share_of(needed) => edit_chunk(last, editor, |last| {
                    last.reserve_exact(share_of(roomy) - last.len());
                    last.resize(share_of(roomy), 0);
                }),
                Some(_) => {}
            }
        }
        self.len = len;
    }

    #[inline]
    fn run_at(&self, offset: usize) -> Run<'_> {
        let Some(offset) = offset.checked_sub(self.head.len()) else {
            return self.head.run_at(offset);
        };
        let chunk = &self.chunks[offset / CHUNK_BYTES];
        Run::new(chunk, offset % CHUNK_BYTES..chunk.len())
    }
}

/// Changes a chunk in place, after copying it if it has other holders.
#[inline]
pub(super) fn edit_chunk<R>(
    chunk: &mut Bytes,
    editor: &mut Editor,
    edit: impl FnOnce(&mut Vec<u8>) -> R,
) -> R {
    if !chunk.is_unique() {
        editor.count_displaced(chunk.len());
    }
    let mut bytes = Vec::from(mem::take(chunk));
    let result = edit(&mut bytes);
    *chunk = bytes.into();
    result
}

impl<'a> Run<'a> {
    #[inline]
    pub fn new(buffer: &'a Bytes, range: Range<usize>) -> Self {
        Self { buffer, range }
    }

    #[inline]
    pub fn slice(self) -> &'a [u8] {
        &self.buffer[self.range]
    }

    pub fn share(self) -> Bytes {
        self.buffer.slice(self.range)
    }
}
