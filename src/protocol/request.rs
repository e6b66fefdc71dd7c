//! A command's name and arguments.

use std::ops::{Index, Range};

/// The words of a request, as slices of the buffer that it arrived in.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    bytes: &'a [u8],
    words: &'a [Range<usize>],
}

impl<'a> Request<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], words: &'a [Range<usize>]) -> Self {
        Self { bytes, words }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.words.len()
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.words.get(index).map(|word| &self.bytes[word.clone()])
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + Clone {
        self.words.iter().map(move |word| &self.bytes[word.clone()])
    }

    /// The words in twos. An odd one at the end is left out.
    #[inline]
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        let word = move |range: &Range<usize>| &self.bytes[range.clone()];
        self.words.chunks_exact(2).map(move |pair| (word(&pair[0]), word(&pair[1])))
    }

    /// The first `count` words and the rest, if there are that many.
    #[inline]
    pub fn split_at(self, count: usize) -> Option<(Self, Self)> {
        let (head, tail) = self.words.split_at_checked(count)?;
        Some((Self { words: head, ..self }, Self { words: tail, ..self }))
    }

    /// The total length of the words.
    #[inline]
    pub fn size(self) -> usize {
        self.words.iter().map(Range::len).sum()
    }
}

impl Index<usize> for Request<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, index: usize) -> &[u8] {
        &self.bytes[self.words[index].clone()]
    }
}

/// A request that outlives its buffer: queued in a transaction, blocked, or made by a script.
#[derive(Clone, Debug, Default)]
pub struct OwnedRequest {
    bytes: Vec<u8>,
    words: Vec<Range<usize>>,
}

impl OwnedRequest {
    pub fn push(&mut self, word: &[u8]) {
        self.words.push(self.bytes.len()..self.bytes.len() + word.len());
        self.bytes.extend_from_slice(word);
    }

    pub fn view(&self) -> Request<'_> {
        Request::new(&self.bytes, &self.words)
    }
}

impl<W: AsRef<[u8]>> FromIterator<W> for OwnedRequest {
    fn from_iter<I: IntoIterator<Item = W>>(words: I) -> Self {
        let mut request = Self::default();
        words.into_iter().for_each(|word| request.push(word.as_ref()));
        request
    }
}
