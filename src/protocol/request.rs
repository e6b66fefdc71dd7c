//! A command's name and arguments.

use std::ops::{Index, Range};

use bytes::Bytes;

use super::{Blob, MIN_SHARED_BYTES};

/// A word that starts here or later is no part of its request's buffer. How much later is its index
/// among the big words, so the bounds check that every word gets anyway tells the two apart.
pub(super) const FIRST_BIG_WORD: usize = 1 << 62;

/// The words of a request, as slices of the buffer that it arrived in. A *big* word, of
/// [`MIN_SHARED_BYTES`] or more, may have an allocation of its own.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    bytes: &'a [u8],
    words: &'a [Range<usize>],
    big_words: &'a [Bytes],
}

impl<'a> Request<'a> {
    #[inline]
    pub fn new(bytes: &'a [u8], words: &'a [Range<usize>]) -> Self {
        Self { bytes, words, big_words: &[] }
    }

    #[inline]
    pub(super) fn with_big_words(self, big_words: &'a [Bytes]) -> Self {
        Self { big_words, ..self }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.words.len()
    }

    #[inline]
    pub fn get(self, index: usize) -> Option<&'a [u8]> {
        self.words.get(index).map(|word| self.find(word).bytes())
    }

    #[inline]
    pub fn blob(self, index: usize) -> Blob<'a> {
        self.find(&self.words[index])
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = &'a [u8]> + ExactSizeIterator + Clone {
        self.blobs().map(Blob::bytes)
    }

    #[inline]
    pub fn blobs(self) -> impl DoubleEndedIterator<Item = Blob<'a>> + ExactSizeIterator + Clone {
        self.words.iter().map(move |word| self.find(word))
    }

    /// The words in twos. An odd one at the end is left out.
    #[inline]
    pub fn pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + Clone {
        self.blob_pairs().map(|(name, value)| (name, value.bytes()))
    }

    #[inline]
    pub fn blob_pairs(self) -> impl ExactSizeIterator<Item = (&'a [u8], Blob<'a>)> + Clone {
        let pairs = self.words.chunks_exact(2);
        pairs.map(move |pair| (self.find(&pair[0]).bytes(), self.find(&pair[1])))
    }

    /// The first `count` words and the rest, if there are that many.
    #[inline]
    pub fn split_at(self, count: usize) -> Option<(Self, Self)> {
        let (head, tail) = self.words.split_at_checked(count)?;
        Some((Self { words: head, ..self }, Self { words: tail, ..self }))
    }

    #[inline]
    pub fn slice(self, words: Range<usize>) -> Self {
        Self { words: &self.words[words], ..self }
    }

    /// The total length of the words.
    #[inline]
    pub fn size(self) -> usize {
        self.words.iter().map(Range::len).sum()
    }

    /// Its length as an array of bulk strings.
    pub fn encoded_size(self) -> usize {
        let line = |number: usize| number.max(1).ilog10() as usize + "$0\r\n".len();
        let bulk = |word: &Range<usize>| line(word.len()) + word.len() + "\r\n".len();
        line(self.len()) + self.words.iter().map(bulk).sum::<usize>()
    }

    /// At least [`Request::encoded_size`], found without a pass over the words.
    #[inline]
    pub fn size_bound(self) -> usize {
        /// A header with the longest length that memory can hold, and two line ends.
        const FRAME_BYTES: usize = 32;
        match self.big_words {
            [] => self.bytes.len() + (self.len() + 1) * FRAME_BYTES,
            _ => isize::MAX as usize,
        }
    }

    #[inline]
    fn find(self, word: &Range<usize>) -> Blob<'a> {
        match self.bytes.get(word.clone()) {
            Some(bytes) => Blob::Borrowed(bytes),
            None => Blob::Shared(big_word(self.big_words, word)),
        }
    }
}

#[cold]
fn big_word<'a>(big_words: &'a [Bytes], word: &Range<usize>) -> &'a Bytes {
    &big_words[word.start - FIRST_BIG_WORD]
}

/// Adds to a request's big words, and returns what stands for the new one among its words.
pub(super) fn add_big_word(big_words: &mut Vec<Bytes>, word: Bytes) -> Range<usize> {
    let (start, length) = (FIRST_BIG_WORD + big_words.len(), word.len());
    big_words.push(word);
    start..start + length
}

impl Index<usize> for Request<'_> {
    type Output = [u8];

    #[inline]
    fn index(&self, index: usize) -> &[u8] {
        self.blob(index).bytes()
    }
}

/// A request that outlives its buffer: queued in a transaction, blocked, or made by a script.
#[derive(Clone, Debug, Default)]
pub struct OwnedRequest {
    bytes: Vec<u8>,
    words: Vec<Range<usize>>,
    big_words: Vec<Bytes>,
}

impl OwnedRequest {
    #[inline]
    pub fn push(&mut self, word: &[u8]) {
        self.push_blob(word.into());
    }

    #[inline]
    pub fn push_blob(&mut self, word: Blob<'_>) {
        let big_word = match word {
            Blob::Borrowed(bytes) if bytes.len() < MIN_SHARED_BYTES => {
                self.words.push(self.bytes.len()..self.bytes.len() + bytes.len());
                return self.bytes.extend_from_slice(bytes);
            }
            Blob::Borrowed(bytes) => Bytes::copy_from_slice(bytes),
            Blob::Shared(bytes) => bytes.clone(),
        };
        self.words.push(add_big_word(&mut self.big_words, big_word));
    }

    #[inline]
    pub fn view(&self) -> Request<'_> {
        Request::new(&self.bytes, &self.words).with_big_words(&self.big_words)
    }

    /// Empties it, keeping a modest amount of memory.
    #[inline]
    pub fn clear(&mut self) {
        const KEPT_BYTES: usize = 64 * 1024;
        if self.bytes.capacity() + self.words.capacity() > KEPT_BYTES {
            *self = Self::default();
        }
        self.bytes.clear();
        self.words.clear();
        self.big_words.clear();
    }
}

impl From<Request<'_>> for OwnedRequest {
    fn from(request: Request<'_>) -> Self {
        let mut owned = Self::default();
        request.blobs().for_each(|word| owned.push_blob(word));
        owned
    }
}

impl<W: AsRef<[u8]>> FromIterator<W> for OwnedRequest {
    fn from_iter<I: IntoIterator<Item = W>>(words: I) -> Self {
        let mut request = Self::default();
        words.into_iter().for_each(|word| request.push(word.as_ref()));
        request
    }
}
