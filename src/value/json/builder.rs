//! Making a value of its members' canonical texts, in the order in which they are read.

use std::ops::Range;

use super::container::{Container, Shape};
use super::node::{Body, Node};
use super::run::{RUN_BYTES, Run};
use super::text::{MAX_TEXT_BYTES, is_small};
use super::{Json, JsonRef};

/// A small value is appended to the text. A big one becomes a tree, and leaves nothing there.
pub struct Builder {
    pub text: Vec<u8>,
    /// Where the open containers' members begin in the text: a name, which in an array is empty.
    names: Vec<Range<usize>>,
    depth: usize,
    pub deepest: usize,
    max_depth: usize,
}

/// An array or object whose end has not come.
pub struct Open {
    shape: Shape,
    /// Where its bracket is in the text.
    start: usize,
    /// The index of its first member among the names.
    first_name: usize,
    /// The members that have left the text, which they do only if it is big.
    leaves: Vec<Node>,
}

impl Builder {
    pub fn new(expected_bytes: usize, max_depth: usize) -> Self {
        Self {
            text: Vec::with_capacity(expected_bytes.min(2 * MAX_TEXT_BYTES)),
            names: Vec::with_capacity(expected_bytes.min(RUN_BYTES) / 8),
            depth: 0,
            deepest: 0,
            max_depth,
        }
    }

    /// None if that would be too deep.
    pub fn open(&mut self, shape: Shape) -> Option<Open> {
        if self.depth == self.max_depth {
            return None;
        }
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        self.text.push(shape.brackets()[0]);
        let (start, first_name) = (self.text.len() - 1, self.names.len());
        Some(Open { shape, start, first_name, leaves: Vec::new() })
    }

    /// Takes in the member that has just been read.
    #[inline]
    pub fn add(&mut self, open: &mut Open, mut name: Range<usize>, tree: Option<Container>) {
        if let Some(tree) = tree {
            self.end_run(open, name.start - 1);
            let (name, value) = (self.text[name].into(), Json::Tree(tree));
            open.leaves.push(Node::new(Body::Big { name, value }));
            return self.text.truncate(open.start + 1);
        }
        if self.text.len() - open.start > RUN_BYTES {
            self.end_run(open, name.start - 1);
            self.text.drain(open.start + 1..name.start);
            name = open.start + 1..open.start + 1 + name.len();
        }
        self.names.push(name);
        self.text.push(b',');
    }

    /// Makes a leaf of the members that are in the text before `end`.
    fn end_run(&mut self, open: &mut Open, end: usize) {
        if self.names.len() > open.first_name {
            let starts = self.names.drain(open.first_name..).map(|it| it.start - open.start - 1);
            let run = Run::new(&self.text[open.start + 1..end], starts);
            open.leaves.push(Node::new(Body::Run(run)));
        }
    }

    pub fn close(&mut self, mut open: Open) -> Option<Container> {
        let (is_whole, start) = (open.leaves.is_empty(), open.start);
        let may_repeat_names =
            open.shape == Shape::Object && (!is_whole || self.repeats_name(open.first_name));
        self.depth -= 1;
        self.text.pop_if(|last| *last == b',');
        self.text.push(open.shape.brackets()[1]);
        if is_whole && !may_repeat_names && is_small(&self.text[start..]) {
            self.names.truncate(open.first_name);
            return None;
        }
        self.end_run(&mut open, self.text.len() - 1);
        self.text.truncate(start);
        let container = Container::of_leaves(open.shape, open.leaves);
        if may_repeat_names && container.text_len() <= MAX_TEXT_BYTES {
            let text = JsonRef::Tree(&container).text();
            if is_small(&text) {
                self.text.extend_from_slice(&text);
                return None;
            }
        }
        Some(container)
    }

    /// Whether two of the names from the `first` on are the same.
    fn repeats_name(&self, first: usize) -> bool {
        let (names, mut seen) = (&self.names[first..], 0_u128);
        names.iter().enumerate().any(|(index, name)| {
            let name = &self.text[name.clone()];
            let sum =
                name.len() * 29 + usize::from(name[1]) * 7 + usize::from(name[name.len() - 2]);
            let (earlier, bit) = (seen, 1 << (sum % 128));
            seen |= bit;
            earlier & bit != 0 && names[..index].iter().any(|it| self.text[it.clone()] == *name)
        })
    }
}
