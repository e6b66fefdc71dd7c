//! Taking a tree apart in the order of its text, so that a snapshot holds only what it has yet to
//! write.

use std::mem;

use super::container::{Container, Shape};
use super::node::{Body, Node, Released, write_label};
use super::{Json, JsonRef, Member, text};

const BATCH_BYTES: usize = 64 * 1024;

/// A stretch of a document.
pub enum Token<'a> {
    /// The start of a value that is a tree, which is given as an empty one.
    Open(Member<'a>),
    Members(text::Members<'a>),
    /// A string that is the next part of the open one.
    Piece(JsonRef<'a>),
    Close,
}

/// Some consecutive tokens.
#[derive(Default)]
pub struct Batch {
    parts: Vec<Part>,
    /// The nodes that were passed on the way to them.
    released: Released,
    pub is_last: bool,
}

enum Part {
    Open { name: Box<[u8]>, shape: Shape, is_first: bool },
    Leaf { node: Node, shape: Shape, is_first: bool },
    Close(Shape),
}

/// The batches of one document.
pub struct Batches {
    /// What is left, last first. A node comes with the shape of its container.
    stack: Vec<Work>,
    /// Whether the open container has had no member yet.
    is_first: bool,
}

enum Work {
    Value(Box<[u8]>, Container),
    Node(Node, Shape),
    Close(Shape),
}

impl Batches {
    pub fn new(document: Container) -> Self {
        Self { stack: vec![Work::Value(Box::default(), document)], is_first: true }
    }

    fn advance(&mut self, work: Work, released: &mut Released) -> Option<Part> {
        match work {
            Work::Value(name, Container { shape, root, index }) => {
                index.into_iter().for_each(|index| index.release(released));
                self.stack.extend([Work::Close(shape), Work::Node(root, shape)]);
                Some(Part::Open { name, shape, is_first: mem::replace(&mut self.is_first, true) })
            }
            Work::Close(shape) => {
                self.is_first = false;
                Some(Part::Close(shape))
            }
            Work::Node(node, shape) if matches!(node.body(), Body::Run(_) | Body::Piece { .. }) => {
                Some(Part::Leaf { node, shape, is_first: mem::take(&mut self.is_first) })
            }
            Work::Node(node, shape) => {
                match node.into_body(released) {
                    Body::Branch(children) => {
                        self.stack
                            .extend(children.into_iter().rev().map(|it| Work::Node(it, shape)));
                    }
                    Body::Big { name, value: Json::Tree(value) } => {
                        self.stack.push(Work::Value(name, value));
                    }
                    _ => unreachable!("only these have nodes under them"),
                }
                None
            }
        }
    }
}

impl Iterator for Batches {
    type Item = Batch;

    fn next(&mut self) -> Option<Batch> {
        let (mut batch, mut bytes) = (Batch::default(), 0);
        while bytes < BATCH_BYTES
            && let Some(work) = self.stack.pop()
        {
            let Some(part) = self.advance(work, &mut batch.released) else { continue };
            bytes += size_of::<Part>();
            part.write(&mut |slice| bytes += slice.len());
            batch.parts.push(part);
        }
        batch.is_last = self.stack.is_empty();
        (!batch.parts.is_empty()).then_some(batch)
    }
}

impl Batch {
    /// Gives out its stretch of the document's text.
    pub fn write(&self, out: &mut dyn FnMut(&[u8])) {
        self.parts.iter().for_each(|part| part.write(out));
    }

    pub fn tokens(&self) -> impl Iterator<Item = Token<'_>> {
        self.parts.iter().map(|part| match part {
            Part::Open { name, shape, .. } => {
                Token::Open(Member { name, value: JsonRef::Text(shape.brackets()) })
            }
            Part::Leaf { node, shape, .. } => match node.body() {
                Body::Run(run) => {
                    let members = run.text.get(1..).unwrap_or_default();
                    Token::Members(text::Members::between(members, *shape == Shape::Object))
                }
                Body::Piece { text, .. } => Token::Piece(JsonRef::Text(text)),
                Body::Branch(_) | Body::Big { .. } => unreachable!("those are taken apart"),
            },
            Part::Close(_) => Token::Close,
        })
    }

    /// The memory of the document that it accounts for.
    pub fn bytes(&self) -> usize {
        let leaves = self.parts.iter().map(|part| match part {
            Part::Leaf { node, .. } => node.size.memory_bytes,
            _ => 0,
        });
        self.released.freed_bytes + self.released.shared_bytes + leaves.sum::<usize>()
    }

    /// Drops it, and returns how much of that memory is free.
    pub fn release(mut self) -> usize {
        for part in self.parts {
            if let Part::Leaf { node, .. } = part {
                node.release(&mut self.released);
            }
        }
        self.released.freed_bytes
    }
}

impl Part {
    fn write(&self, out: &mut dyn FnMut(&[u8])) {
        match self {
            Self::Open { name, shape, is_first } => {
                write_label(name, *is_first, out);
                out(&shape.brackets()[..1]);
            }
            Self::Leaf { node, is_first, .. } => node.write(&mut { *is_first }, out),
            Self::Close(shape) => out(&shape.brackets()[1..]),
        }
    }
}
