//! Reading a value, whichever form it has.

use std::borrow::Cow;

use super::container::{Container, Cursor, Shape};
use super::{Number, Step, text};

/// A view of a document, or of a value in one.
#[derive(Clone, Copy)]
pub enum JsonRef<'a> {
    /// Canonical text.
    Text(&'a [u8]),
    Tree(&'a Container),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JsonType {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

/// A member of an object, or an element of an array.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    /// As [`quote`](super::quote) gives it. Empty in an array.
    pub name: &'a [u8],
    pub value: JsonRef<'a>,
}

/// The members of a value, in order.
#[derive(Clone)]
pub enum Members<'a> {
    Text(text::Members<'a>),
    Tree(Cursor<'a>),
}

impl<'a> JsonRef<'a> {
    pub const NULL: Self = Self::Text(b"null");
    pub const ZERO: Self = Self::Text(b"0");
    pub const EMPTY_ARRAY: Self = Self::Text(b"[]");
    pub const EMPTY_OBJECT: Self = Self::Text(b"{}");

    pub fn of_boolean(value: bool) -> Self {
        Self::Text(if value { b"true" } else { b"false" })
    }

    #[inline]
    pub fn json_type(self) -> JsonType {
        match self {
            Self::Tree(container) => match container.shape {
                Shape::String => JsonType::String,
                Shape::Array => JsonType::Array,
                Shape::Object => JsonType::Object,
            },
            Self::Text(text) => match text[0] {
                b'n' => JsonType::Null,
                b't' | b'f' => JsonType::Boolean,
                b'"' => JsonType::String,
                b'[' => JsonType::Array,
                b'{' => JsonType::Object,
                _ => JsonType::Number,
            },
        }
    }

    /// Whether it is an array or an object.
    #[inline]
    pub fn has_members(self) -> bool {
        matches!(self.json_type(), JsonType::Array | JsonType::Object)
    }

    /// The name that `JSON.TYPE` answers with.
    pub fn type_name(self) -> &'static str {
        match self.json_type() {
            JsonType::Null => "null",
            JsonType::Boolean => "boolean",
            JsonType::Number if matches!(self.number(), Some(Number::Float(_))) => "number",
            JsonType::Number => "integer",
            JsonType::String => "string",
            JsonType::Array => "array",
            JsonType::Object => "object",
        }
    }

    pub fn is_true(self) -> bool {
        matches!(self, Self::Text(b"true"))
    }

    pub fn number(self) -> Option<Number> {
        if let Self::Text(text) = self { Number::parse(text) } else { None }
    }

    pub fn string(self) -> Option<Cow<'a, str>> {
        (self.json_type() == JsonType::String).then(|| match self {
            Self::Text(text) => text::unquote(text),
            Self::Tree(_) => Cow::Owned(text::unquote(&self.text()).into_owned()),
        })
    }

    /// The number of members, or of bytes in a string. Any other value counts as one.
    pub fn len(self) -> usize {
        match (self, self.json_type()) {
            (Self::Tree(container), _) => container.len(),
            (Self::Text(text), JsonType::String) => text::unquote(text).len(),
            (Self::Text(text), JsonType::Array | JsonType::Object) => text::len(text),
            _ => 1,
        }
    }

    /// Starts loading what lies `level` pointers below it, once the levels above that are loaded.
    pub fn prefetch(self, level: usize) {
        if let Self::Tree(container) = self {
            container.root.prefetch(level);
        }
    }

    /// The most bytes of names on the way to any value in it that is a tree.
    pub fn longest_path_to_tree(self) -> usize {
        if let Self::Tree(container) = self { container.root.longest_path_to_tree() } else { 0 }
    }

    pub fn encoding(self) -> &'static str {
        "raw"
    }

    pub fn estimated_bytes(self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Tree(container) => container.memory_bytes(),
        }
    }

    #[inline]
    pub fn members(self) -> Members<'a> {
        match self {
            Self::Text(text) => Members::Text(text::Members::of(text)),
            Self::Tree(container) => Members::Tree(container.members()),
        }
    }

    /// The member of an object that has this quoted name.
    pub fn member(self, name: &[u8]) -> Option<Self> {
        let member = match self {
            _ if self.json_type() != JsonType::Object => None,
            Self::Text(text) => text::Members::of(text).find(|member| member.name == name),
            Self::Tree(container) => container.members().nth(container.position_of(name)?),
        };
        member.map(|member| member.value)
    }

    pub fn element(self, index: usize) -> Option<Self> {
        let is_array = self.json_type() == JsonType::Array;
        is_array.then(|| self.members().nth(index))?.map(|member| member.value)
    }

    pub fn at(self, address: &[Step<'_>]) -> Option<Self> {
        address.iter().try_fold(self, |value, step| match *step {
            Step::Name(name) => value.member(name),
            Step::Index(index) => value.element(index),
        })
    }

    #[inline]
    pub fn text_len(self) -> usize {
        match self {
            Self::Text(text) => text.len(),
            Self::Tree(container) => container.text_len(),
        }
    }

    /// Gives out its canonical text, a slice at a time.
    #[inline]
    pub fn write(self, out: &mut dyn FnMut(&[u8])) {
        match self {
            Self::Text(text) => out(text),
            Self::Tree(container) => container.write(out),
        }
    }

    /// Gives out a string's own bytes, a slice at a time.
    pub fn write_string(self, out: &mut dyn FnMut(&[u8])) {
        match self {
            Self::Text(text) => out(text::unquote(text).as_bytes()),
            Self::Tree(container) => container.write_string(out),
        }
    }

    pub fn text(self) -> Cow<'a, [u8]> {
        if let Self::Text(text) = self {
            return Cow::Borrowed(text);
        }
        let mut text = Vec::with_capacity(self.text_len());
        self.write(&mut |slice| text.extend_from_slice(slice));
        Cow::Owned(text)
    }
}

impl<'a> From<JsonRef<'a>> for Member<'a> {
    fn from(value: JsonRef<'a>) -> Self {
        Self { name: &[], value }
    }
}

impl Member<'_> {
    /// The length of its text, with a comma before it.
    #[inline]
    pub fn text_len(self) -> usize {
        1 + self.name.len() + usize::from(!self.name.is_empty()) + self.value.text_len()
    }

    /// Gives out that text.
    #[inline]
    pub(super) fn write(self, out: &mut impl FnMut(&[u8])) {
        out(b",");
        if !self.name.is_empty() {
            out(self.name);
            out(b":");
        }
        self.value.write(out);
    }
}

impl<'a> Iterator for Members<'a> {
    type Item = Member<'a>;

    #[inline]
    fn next(&mut self) -> Option<Member<'a>> {
        self.nth(0)
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Member<'a>> {
        match self {
            Self::Text(members) => members.nth(skipped),
            Self::Tree(cursor) => cursor.nth(skipped),
        }
    }
}
