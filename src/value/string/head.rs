//! The part of a big string that came in one allocation.
//!
//! No part of an allocation can be freed by itself, so the head is not cut up. While it has other
//! holders, a write goes to a *patch*: a copy of one chunk, which hides that part of the head.
//! Patches are folded back once the others have let go.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;

use bytes::Bytes;

use super::chunked::{CHUNK_BYTES, Run, edit_chunk};
use crate::value::Editor;

/// The first bytes of a string, whose number never changes.
#[derive(Clone, Debug, Default)]
pub(super) struct Head {
    /// Empty once the patches hide all of it.
    original: Bytes,
    /// By offset, which is a multiple of the chunk size.
    patches: BTreeMap<usize, Bytes>,
    len: usize,
    /// Where [`Head::merge_patch`] goes on looking for a chunk with no patch.
    searched: usize,
}

impl Head {
    pub fn new(original: Bytes) -> Self {
        Self { len: original.len(), original, ..Self::default() }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The memory that the patches take on top of the original.
    pub fn hidden_bytes(&self) -> usize {
        (self.patches.len() * CHUNK_BYTES).min(self.original.len())
    }

    /// The contiguous bytes from `offset` on.
    #[inline]
    pub fn run_at(&self, offset: usize) -> Run<'_> {
        let start = offset - offset % CHUNK_BYTES;
        match self.patches.range(start..).next() {
            Some((&at, patch)) if at == start => Run::new(patch, offset - start..patch.len()),
            Some((&at, _)) => Run::new(&self.original, offset..at),
            None => Run::new(&self.original, offset..self.len),
        }
    }

    /// Writes as much of `bytes` as is in the chunk at `offset`, and returns how much that is.
    pub fn write(&mut self, offset: usize, bytes: &[u8], editor: &mut Editor) -> usize {
        let chunk = self.chunk_at(offset);
        let bytes = &bytes[..bytes.len().min(chunk.end - offset)];
        self.fold_patch();
        if !self.patches.contains_key(&chunk.start) {
            if overwrite(&mut self.original, offset, bytes) {
                return bytes.len();
            }
            editor.count_displaced(chunk.len());
            self.add_patch(chunk.start);
        }
        let patch = self.patches.get_mut(&chunk.start).expect("it was found or added above");
        edit_chunk(patch, editor, |patch| {
            patch[offset - chunk.start..][..bytes.len()].copy_from_slice(bytes);
        });
        bytes.len()
    }

    /// Gets one chunk nearer to holding each byte once, and returns whether it could. An original
    /// that others hold for long, such as a copy of the key, is left to them if it is mostly hidden.
    pub fn merge_patch(&mut self, may_copy: bool) -> bool {
        if self.fold_patch() {
            return true;
        }
        let copies = may_copy && self.hidden_bytes() > self.len / 2;
        if copies {
            let start = self.next_gap();
            self.add_patch(start);
        }
        copies
    }

    /// Takes its allocations, after which it cannot be read.
    pub fn drain(&mut self) -> impl Iterator<Item = Bytes> + use<> {
        mem::take(&mut self.patches).into_values().chain([mem::take(&mut self.original)])
    }

    fn chunk_at(&self, offset: usize) -> Range<usize> {
        let start = offset - offset % CHUNK_BYTES;
        start..self.len.min(start + CHUNK_BYTES)
    }

    /// The start of a chunk with no patch, of which there is one.
    fn next_gap(&mut self) -> usize {
        while self.patches.contains_key(&self.searched) {
            self.searched = self.chunk_at(self.searched).end % self.len;
        }
        self.searched
    }

    fn add_patch(&mut self, start: usize) {
        self.patches.insert(start, Bytes::copy_from_slice(&self.original[self.chunk_at(start)]));
        if self.patches.len() == self.len.div_ceil(CHUNK_BYTES) {
            self.original = Bytes::new();
        }
    }

    fn fold_patch(&mut self) -> bool {
        let Some(patch) = self.patches.last_entry() else { return false };
        let is_folded =
            !self.original.is_empty() && overwrite(&mut self.original, *patch.key(), patch.get());
        if is_folded {
            patch.remove();
        }
        is_folded
    }
}

/// Writes in place, and returns false instead if `target` has other holders.
fn overwrite(target: &mut Bytes, offset: usize, bytes: &[u8]) -> bool {
    let is_overwritten;
    (*target, is_overwritten) = match mem::take(target).try_into_mut() {
        Ok(mut unique) => {
            unique[offset..][..bytes.len()].copy_from_slice(bytes);
            (unique.freeze(), true)
        }
        Err(shared) => (shared, false),
    };
    is_overwritten
}
