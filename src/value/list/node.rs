//! One listpack of a big list, which may be shared with a snapshot and may be compressed.

use std::ops::ControlFlow;
use std::sync::Arc;

use perdura_storage_format::listpack::{Element, Listpack, ListpackRef, Position, TwoEnded};

use super::End;
use crate::value::Editor;

/// Compression that saves less than this is not worth undoing on every read.
const MIN_SAVED_BYTES: usize = 8;
/// The reference counts and the body, which every node has beside its bytes.
const OVERHEAD_BYTES: usize = 2 * size_of::<usize>() + size_of::<Body>();

/// Some consecutive elements of a list.
#[derive(Clone)]
pub struct Node {
    body: Arc<Body>,
    /// Kept here so that finding an index follows no pointers.
    len: u32,
    listpack_bytes: u32,
}

enum Body {
    Plain(TwoEnded),
    /// The listpack as one LZ4 block.
    Compressed(Box<[u8]>),
}

impl Node {
    pub(super) fn new(listpack: Listpack) -> Self {
        let (len, listpack_bytes) = measure(listpack.view());
        Self { body: Arc::new(Body::Plain(listpack.into())), len, listpack_bytes }
    }

    /// Lends the elements as a listpack.
    #[inline]
    pub fn read<R>(&self, read: impl FnOnce(ListpackRef<'_>) -> R) -> R {
        let decompressed;
        read(match &*self.body {
            Body::Plain(listpack) => listpack.view(),
            Body::Compressed(_) => {
                decompressed = self.to_listpack();
                decompressed.view()
            }
        })
    }

    /// The same elements in a node that is cheap to read many times.
    pub fn to_plain(&self) -> Self {
        if self.is_compressed() { Self::new(self.to_listpack()) } else { self.clone() }
    }

    /// Moves the node to a new allocation of just its size, unless it is shared.
    pub(super) fn renew(&mut self) {
        if Arc::strong_count(&self.body) == 1 {
            self.body = Arc::new(match &*self.body {
                Body::Plain(_) => Body::Plain(self.to_listpack().into()),
                Body::Compressed(block) => Body::Compressed(block.clone()),
            });
        }
    }

    /// Drops the node, and returns the bytes that this frees.
    pub fn release(self) -> usize {
        let size = self.size();
        Arc::into_inner(self.body).map_or(0, |_| size)
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len as usize
    }

    #[inline]
    pub(super) fn listpack_bytes(&self) -> usize {
        self.listpack_bytes as usize
    }

    /// The bytes that the node takes on the heap.
    #[inline]
    pub fn size(&self) -> usize {
        OVERHEAD_BYTES
            + match &*self.body {
                Body::Plain(listpack) => listpack.capacity(),
                Body::Compressed(block) => block.len(),
            }
    }

    #[cold]
    pub(super) fn to_listpack(&self) -> Listpack {
        match &*self.body {
            Body::Plain(listpack) => listpack.view().into(),
            Body::Compressed(block) => {
                let bytes = lz4_flex::block::decompress(block, self.listpack_bytes());
                Listpack::from_trusted(bytes.expect("the block was compressed here"))
            }
        }
    }

    /// Changes the listpack, after copying it if it is shared or compressed.
    #[inline]
    pub(super) fn edit<R>(
        &mut self,
        editor: &mut Editor,
        edit: impl FnOnce(&mut TwoEnded) -> R,
    ) -> R {
        loop {
            if let Some(Body::Plain(listpack)) = Arc::get_mut(&mut self.body) {
                let result = edit(listpack);
                (self.len, self.listpack_bytes) = measure(listpack.view());
                return result;
            }
            self.set_body(Body::Plain(self.to_listpack().into()), editor);
        }
    }

    /// Gives spare capacity back, unless that would take a copy.
    pub(super) fn shrink(&mut self) {
        if let Some(Body::Plain(listpack)) = Arc::get_mut(&mut self.body) {
            listpack.edit(Listpack::shrink_to_fit);
        }
    }

    pub(super) fn compress(&mut self, editor: &mut Editor) {
        if let Body::Plain(listpack) = &*self.body {
            let block = lz4_flex::block::compress(listpack.view().as_bytes());
            if block.len() + MIN_SAVED_BYTES <= self.listpack_bytes() {
                self.set_body(Body::Compressed(block.into_boxed_slice()), editor);
            }
        }
    }

    pub(super) fn decompress(&mut self, editor: &mut Editor) {
        if self.is_compressed() {
            self.set_body(Body::Plain(self.to_listpack().into()), editor);
        }
    }

    pub(super) fn is_compressed(&self) -> bool {
        matches!(*self.body, Body::Compressed(_))
    }

    /// Counts the body as displaced if it outlives its place in the list.
    pub(super) fn count_if_shared(&self, editor: &mut Editor) {
        if Arc::strong_count(&self.body) > 1 {
            editor.count_displaced(self.size());
        }
    }

    fn set_body(&mut self, body: Body, editor: &mut Editor) {
        self.count_if_shared(editor);
        self.body = Arc::new(body);
    }
}

/// The number of elements and of bytes, each of which the format keeps under 2^32.
#[inline]
fn measure(listpack: ListpackRef<'_>) -> (u32, u32) {
    (listpack.len() as u32, listpack.as_bytes().len() as u32)
}

/// The position of the element with this index, or else the end.
#[inline]
pub(super) fn seek(listpack: &Listpack, index: usize) -> Position {
    listpack.view().seek(index).unwrap_or(listpack.view().end())
}

/// Passes `skip` elements at one end, and visits the rest until `visit` breaks.
#[inline]
pub(super) fn walk(
    listpack: ListpackRef<'_>,
    from: End,
    skip: usize,
    visit: &mut impl FnMut(Element<'_>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let position = |index| listpack.seek(index).unwrap_or(listpack.end());
    match from {
        End::Front => listpack.iter_from(position(skip)).try_for_each(visit),
        End::Back => {
            let end = position(listpack.len().saturating_sub(skip));
            listpack.iter_between(Position::START, end).rev().try_for_each(visit)
        }
    }
}

/// Removes `count` elements, which the listpack has, at one end.
#[inline]
pub(super) fn discard(listpack: &mut Listpack, end: End, count: usize) {
    let start = match end {
        End::Front => Position::START,
        End::Back => seek(listpack, listpack.view().len() - count),
    };
    listpack.remove(start, count);
}

/// Which of a listpack's elements that are equal to some other are to be removed.
pub(super) struct Matches<'a> {
    wanted: Element<'a>,
    spared: usize,
    pub count: usize,
}

impl<'a> Matches<'a> {
    /// Chooses the `limit` matches that are nearest to one end.
    pub fn find(listpack: ListpackRef<'_>, wanted: Element<'a>, from: End, limit: usize) -> Self {
        let all = listpack.iter().filter(|element| *element == wanted).count();
        let count = all.min(limit);
        Self { wanted, spared: if from == End::Back { all - count } else { 0 }, count }
    }

    pub fn remove(&self, listpack: &mut Listpack) {
        let (chosen, mut seen) = (self.spared..self.spared + self.count, 0);
        listpack.retain(|element| {
            if element != self.wanted {
                return true;
            }
            seen += 1;
            !chosen.contains(&(seen - 1))
        });
    }
}
