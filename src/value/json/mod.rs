//! JSON documents.
//!
//! A small value is its own text, in the one spelling that `JSON.GET` answers with, so reading or
//! saving it is a copy. A bigger array, object or string is a [`Container`]: a tree whose leaves are
//! runs of that text. The tree's nodes are shared, and a write copies only the way to its leaf.

mod builder;
mod compare;
mod container;
mod edit;
mod index;
mod node;
mod number;
mod parse;
mod run;
mod spelling;
#[cfg(test)]
mod tests;
mod text;
mod tokens;
mod view;

pub use compare::Numbers;
pub use container::Container;
pub use edit::{Change, Patch, Step};
pub use number::Number;
pub use parse::{Parsed, Syntax};
pub use text::{depth, quote, unquote};
pub use tokens::{Batch, Batches, Token};
pub use view::{JsonRef, JsonType, Member};

/// How many arrays and objects a document may have inside one another. This bounds every recursion.
pub const MAX_DEPTH: usize = 256;
/// The same for one value in a request, as in Redis.
pub const MAX_REQUEST_DEPTH: usize = 127;
/// The longest text that a client can give a document.
pub const MAX_DOCUMENT_BYTES: usize = 512 << 20;

/// A document, or a value for one.
#[derive(Clone)]
pub enum Json {
    /// It is [small](text::is_small).
    Text(Vec<u8>),
    Tree(Container),
}

impl Default for Json {
    /// No value at all, which can only be replaced.
    fn default() -> Self {
        Self::Text(Vec::new())
    }
}

impl From<JsonRef<'_>> for Json {
    fn from(value: JsonRef<'_>) -> Self {
        match value {
            JsonRef::Text(text) if text::is_small(text) => Self::Text(text.to_vec()),
            JsonRef::Text(text) => {
                let mut container = Container::from_text(text);
                container.ensure_index();
                Self::Tree(container)
            }
            JsonRef::Tree(container) => Self::Tree(container.clone()),
        }
    }
}

impl Json {
    #[inline]
    pub fn view(&self) -> JsonRef<'_> {
        match self {
            Self::Text(text) => JsonRef::Text(text),
            Self::Tree(container) => JsonRef::Tree(container),
        }
    }
}
