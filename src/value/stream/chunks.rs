//! A sorted collection in shared chunks, quickest at growing at the back and shrinking at the front.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use crate::value::Editor;

const CHUNK_CAPACITY: usize = if cfg!(test) { 8 } else { 256 };

/// Something that is sorted, and found, by a part of itself.
pub trait Keyed: Clone {
    type Key: Ord + ?Sized;

    fn key(&self) -> &Self::Key;

    /// The bytes of the [`Chunks`] that it has inside.
    fn nested_bytes(&self, _: Counted) -> usize {
        0
    }
}

/// Which of some [`Chunks`]' bytes to count.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Counted {
    /// Those that a clone does not share.
    Directory,
    /// Those that a clone holds too.
    Shared,
    All,
}

/// Elements with distinct keys, in order. Each write tells the editor what it had to copy.
#[derive(Clone)]
pub struct Chunks<T> {
    chunks: VecDeque<Chunk<T>>,
    len: usize,
}

/// A run of elements, never empty.
#[derive(Clone)]
pub struct Chunk<T>(Arc<VecDeque<T>>);

impl<T: Keyed> Chunk<T> {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.0.iter()
    }

    /// Drops the chunk, and returns the bytes that this frees.
    pub fn release(self) -> usize {
        let bytes = self.bytes();
        Arc::into_inner(self.0).map_or(0, |_| bytes)
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }

    fn bytes_with(&self, nested: Counted) -> usize {
        self.bytes() + self.nested_bytes(nested)
    }

    fn nested_bytes(&self, counted: Counted) -> usize {
        self.iter().map(|element| element.nested_bytes(counted)).sum()
    }

    fn is_shared(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }

    fn open(&mut self, editor: &mut Editor) -> &mut VecDeque<T> {
        if self.is_shared() {
            editor.count_displaced(self.bytes_with(Counted::Directory));
        }
        Arc::make_mut(&mut self.0)
    }
}

impl<T> Default for Chunks<T> {
    fn default() -> Self {
        Self { chunks: VecDeque::new(), len: 0 }
    }
}

impl<T: Keyed> Chunks<T> {
    pub fn of(mut elements: Vec<T>, editor: &mut Editor) -> Self {
        elements.sort_unstable_by(|one, other| one.key().cmp(other.key()));
        let mut chunks = Self::default();
        for element in elements {
            chunks.insert(element, editor);
        }
        chunks
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self, counted: Counted) -> usize {
        let bytes = |chunk: &Chunk<T>| match counted {
            Counted::Shared if !chunk.is_shared() => chunk.nested_bytes(counted),
            _ => chunk.bytes_with(Counted::All),
        };
        match counted {
            Counted::Directory => self.chunks.len() * size_of::<Chunk<T>>(),
            Counted::Shared | Counted::All => self.chunks.iter().map(bytes).sum(),
        }
    }

    pub fn first(&self) -> Option<&T> {
        self.chunks.front()?.0.front()
    }

    pub fn last(&self) -> Option<&T> {
        self.chunks.back()?.0.back()
    }

    pub fn get(&self, key: &T::Key) -> Option<&T> {
        let (chunk, Ok(index)) = self.search(key) else { return None };
        Some(&self.chunks[chunk].0[index])
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.chunks.iter().flat_map(Chunk::iter)
    }

    /// The elements from `key` on.
    pub fn up_from<'a>(&'a self, key: &T::Key) -> impl Iterator<Item = &'a T> + use<'a, T> {
        let (chunk, Ok(mut start) | Err(mut start)) = self.search(key);
        self.chunks.range(chunk..).flat_map(move |chunk| chunk.0.range(mem::take(&mut start)..))
    }

    /// The elements from `key` back to the first.
    pub fn down_from<'a>(&'a self, key: &T::Key) -> impl Iterator<Item = &'a T> + use<'a, T> {
        let (chunk, found) = self.search(key);
        let end = found.map_or_else(|gap| gap, |index| index + 1);
        let nearest = self.chunks.get(chunk).into_iter().flat_map(move |it| it.0.range(..end));
        self.chunks.range(..chunk).flat_map(Chunk::iter).chain(nearest).rev()
    }

    /// The caller must leave the element's key as it is.
    pub fn get_mut(&mut self, key: &T::Key, editor: &mut Editor) -> Option<&mut T> {
        let (chunk, Ok(index)) = self.search(key) else { return None };
        Some(&mut self.chunks[chunk].open(editor)[index])
    }

    pub fn last_mut(&mut self, editor: &mut Editor) -> Option<&mut T> {
        self.chunks.back_mut()?.open(editor).back_mut()
    }

    /// Returns the element that had the same key.
    pub fn insert(&mut self, element: T, editor: &mut Editor) -> Option<T> {
        let (chunk, index) = match self.search(element.key()) {
            (chunk, Ok(index)) => {
                return Some(mem::replace(&mut self.chunks[chunk].open(editor)[index], element));
            }
            (chunk, Err(index)) => (chunk, index),
        };
        self.len += 1;
        // Elements that arrive in order leave full chunks behind them.
        if self.chunks.is_empty() || (chunk + 1 == self.chunks.len() && index == CHUNK_CAPACITY) {
            self.chunks.push_back(Chunk(Arc::new([element].into())));
            return None;
        }
        let elements = self.chunks[chunk].open(editor);
        if elements.len() < CHUNK_CAPACITY {
            elements.insert(index, element);
            return None;
        }
        let mut upper = elements.split_off(CHUNK_CAPACITY / 2);
        match index.checked_sub(elements.len() + 1) {
            Some(before) => upper.insert(before + 1, element),
            None => elements.insert(index, element),
        }
        self.chunks.insert(chunk + 1, Chunk(Arc::new(upper)));
        None
    }

    pub fn remove(&mut self, key: &T::Key, editor: &mut Editor) -> Option<T> {
        let (chunk, Ok(index)) = self.search(key) else { return None };
        let elements = self.chunks[chunk].open(editor);
        let removed = elements.remove(index);
        editor.count_displaced(removed.as_ref().map_or(0, |it| it.nested_bytes(Counted::Shared)));
        self.len -= 1;
        if elements.is_empty() {
            self.chunks.remove(chunk);
        } else if elements.len() <= CHUNK_CAPACITY / 4 {
            self.merge_with_neighbour(chunk, editor);
        }
        removed
    }

    pub fn into_chunks(self) -> impl Iterator<Item = Chunk<T>> {
        self.chunks.into_iter()
    }

    /// Lets go of each chunk as it reaches it.
    pub fn into_elements(self) -> impl Iterator<Item = T> {
        self.into_chunks().flat_map(|chunk| Arc::unwrap_or_clone(chunk.0))
    }

    fn merge_with_neighbour(&mut self, chunk: usize, editor: &mut Editor) {
        let len = |chunk: usize| self.chunks[chunk].0.len();
        let mut seconds = chunk.max(1)..self.chunks.len().min(chunk + 2);
        let second = seconds.find(|&second| len(second - 1) + len(second) <= CHUNK_CAPACITY / 2);
        if let Some(second) = second
            && let Some(mut removed) = self.chunks.remove(second)
        {
            self.chunks[second - 1].open(editor).append(removed.open(editor));
        }
    }

    /// The chunk where `key` belongs, and its index there or, as an error, the index it would take.
    fn search(&self, key: &T::Key) -> (usize, Result<usize, usize>) {
        let Some(Chunk(last)) = self.chunks.back() else { return (0, Err(0)) };
        if last[last.len() - 1].key() < key {
            return (self.chunks.len() - 1, Err(last.len()));
        }
        let chunk = self.chunks.partition_point(|chunk| chunk.0[0].key() <= key).saturating_sub(1);
        (chunk, self.chunks[chunk].0.binary_search_by(|element| element.key().cmp(key)))
    }
}
