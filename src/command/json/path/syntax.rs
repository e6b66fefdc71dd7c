//! What a path is made of.

use crate::value::Json;

/// One move from each of the values so far.
pub struct Segment {
    /// Whether it also starts from everything inside them, as after `..`.
    pub is_recursive: bool,
    pub selector: Selector,
}

pub enum Selector {
    /// As [`quote`](crate::value::json::quote) gives it.
    Name(Vec<u8>),
    Index(i64),
    /// Several names, or several indexes.
    Union(Vec<Selector>),
    Slice {
        start: Option<i64>,
        end: Option<i64>,
        step: usize,
    },
    All,
    Filter(Box<Filter>),
}

pub enum Filter {
    Any(Vec<Filter>),
    All(Vec<Filter>),
    Exists(Operand),
    Compare(Operand, Comparison, Operand),
}

/// A path here has a value only if it matches exactly one.
pub enum Operand {
    Constant(Json),
    /// From `@`.
    Relative(Vec<Segment>),
    /// From `$`.
    Absolute(Vec<Segment>),
}

#[derive(Clone, Copy)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// The right side is a regular expression.
    Matches,
}

impl Segment {
    /// Whether it can lead to no more than one value.
    pub fn is_single(&self) -> bool {
        !self.is_recursive && matches!(self.selector, Selector::Name(_) | Selector::Index(_))
    }
}
