//! What a command wants logged.
//!
//! A write that changes something is logged as it came, unless its handler names effects here. It
//! must when a replay could go another way (a relative time, a random pick, a condition on a float)
//! or when Redis 7.0 would not know the spelling.

use crate::protocol::{Blob, OwnedRequest, Request};

const KEPT_COMMANDS: usize = 1024;

/// Commands for the log, built a word at a time. They apply to the selected database.
#[derive(Default)]
pub struct Effects {
    words: OwnedRequest,
    /// The index in `words` of each command's name.
    starts: Vec<usize>,
}

impl Effects {
    /// Starts another command.
    #[inline]
    pub fn log(&mut self, name: &str) -> &mut Self {
        self.starts.push(self.words.view().len());
        self.word(name)
    }

    /// Adds a word to the last command.
    #[inline]
    pub fn word(&mut self, word: impl AsRef<[u8]>) -> &mut Self {
        self.blob(word.as_ref().into())
    }

    #[inline]
    pub fn blob(&mut self, word: Blob<'_>) -> &mut Self {
        self.words.push_blob(word);
        self
    }

    pub fn words(&mut self, words: impl IntoIterator<Item: AsRef<[u8]>>) -> &mut Self {
        words.into_iter().fold(self, Self::word)
    }

    pub fn integer(&mut self, value: impl itoa::Integer) -> &mut Self {
        self.word(itoa::Buffer::new().format(value))
    }

    #[inline]
    pub(super) fn is_set(&self) -> bool {
        !self.starts.is_empty()
    }

    #[inline]
    pub(super) fn has_several(&self) -> bool {
        self.starts.len() > 1
    }

    pub(super) fn drain(&mut self, mut each: impl FnMut(Request<'_>)) {
        let words = self.words.view();
        let ends = self.starts.iter().copied().skip(1).chain([words.len()]);
        self.starts.iter().zip(ends).for_each(|(&start, end)| each(words.slice(start..end)));
        self.words.clear();
        self.starts.clear();
        self.starts.shrink_to(KEPT_COMMANDS);
    }
}
