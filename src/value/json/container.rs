//! An array, object or string as a tree.

use std::mem;
use std::ops::Range;

use super::index::{Index, MEMBER_BYTES, Slot};
use super::node::{Body, Node, Released};
use super::run::{Filler, RUN_BYTES, Run, pieces};
use super::{Json, JsonRef, Member, text};

/// An object with no more members than this is searched from its start.
const MAX_UNINDEXED_LEN: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Array,
    Object,
    String,
}

/// A clone shares all of it.
#[derive(Clone)]
pub struct Container {
    pub(super) shape: Shape,
    pub(super) root: Node,
    pub(super) index: Option<Index>,
}

/// A place among a container's members.
#[derive(Clone)]
pub struct Cursor<'a> {
    container: &'a Container,
    position: usize,
    /// The leaf that was read last, and the positions in it.
    leaf: &'a Node,
    span: Range<usize>,
}

impl Shape {
    /// The text of an empty one.
    pub fn brackets(self) -> &'static [u8; 2] {
        match self {
            Self::Array => b"[]",
            Self::Object => b"{}",
            Self::String => b"\"\"",
        }
    }
}

impl Container {
    /// Of an object's members with one name, the first gives the place and the last the value.
    pub(super) fn of_leaves(shape: Shape, leaves: Vec<Node>) -> Self {
        let mut container = Self { shape, root: Node::over(leaves), index: None };
        if shape != Shape::Object || container.index_names() {
            return container;
        }
        let mut distinct = Self::from_text(shape.brackets());
        container.members().for_each(|member| distinct.put(member, &mut Released::default()));
        distinct
    }

    /// Takes the canonical text of an array, an object or a string. It makes no index.
    pub(super) fn from_text(text: &[u8]) -> Self {
        let shape = match text[0] {
            b'"' => Shape::String,
            b'[' => Shape::Array,
            _ => Shape::Object,
        };
        let root = match shape {
            Shape::String => Node::over(pieces(&text::unquote(text))),
            _ if text::is_small(text) => Node::new(Body::Run(Run::of(text))),
            _ => Node::over(leaves_of(text::Members::of(text))),
        };
        Self { shape, root, index: None }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.root.size.len
    }

    #[inline]
    pub(super) fn text_len(&self) -> usize {
        let has_first_comma = self.shape != Shape::String && self.len() > 0;
        self.root.size.text_bytes + 2 - usize::from(has_first_comma)
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.root.size.memory_bytes + self.index.as_ref().map_or(0, |_| self.len() * MEMBER_BYTES)
    }

    pub(super) fn write(&self, out: &mut dyn FnMut(&[u8])) {
        let (open, close) = self.shape.brackets().split_at(1);
        out(open);
        self.root.write(&mut true, out);
        out(close);
    }

    /// Gives out a string's own bytes.
    pub(super) fn write_string(&self, out: &mut dyn FnMut(&[u8])) {
        let mut position = 0;
        while position < self.len()
            && let Body::Piece { text, len } = self.root.leaf_at(position).0.body()
        {
            out(text::unquote(text).as_bytes());
            position += len;
        }
    }

    #[inline]
    pub(super) fn members(&self) -> Cursor<'_> {
        Cursor { container: self, position: 0, leaf: &self.root, span: 0..0 }
    }

    pub(super) fn position_of(&self, name: &[u8]) -> Option<usize> {
        match &self.index {
            None => self.members().position(|member| member.name == name),
            Some(index) => index.candidates(Slot::new(name, 0)).find(|&at| self.name(at) == name),
        }
    }

    /// Changes the value at a position.
    pub(super) fn update(
        &mut self,
        position: usize,
        released: &mut Released,
        update: &mut dyn FnMut(&mut Json, &mut Released),
    ) {
        self.update_each(&[position], released, &mut |_, value, released| update(value, released));
    }

    /// Changes the values at several positions, and tells `update` which of them it has. Those that
    /// follow one another in a leaf are rewritten at once.
    pub(super) fn update_each(
        &mut self,
        positions: &[usize],
        released: &mut Released,
        update: &mut dyn FnMut(usize, &mut Json, &mut Released),
    ) {
        let (has_names, mut done) = (self.shape == Shape::Object, 0);
        while let Some(&position) = positions.get(done) {
            self.root.edit(position, released, &mut |leaf, index, released| match leaf {
                Body::Run(run) => {
                    let (start, rest) = (position - index, &positions[done..]);
                    let is_next =
                        |pair: &&[usize]| (pair[0] + 1..start + run.len()).contains(&pair[1]);
                    let count = 1 + rest.windows(2).take_while(is_next).count();
                    let indexes = rest[..count].iter().map(|position| position - start);
                    run.update(indexes, has_names, &mut |value| {
                        update(done, value, released);
                        done += 1;
                    })
                }
                Body::Big { name, value } => {
                    update(done, value, released);
                    done += 1;
                    let is_small = matches!(value, Json::Text(_));
                    is_small.then(|| leaves_of([Member { name, value: value.view() }]))
                }
                Body::Branch(_) | Body::Piece { .. } => unreachable!("the leaf has members"),
            });
        }
    }

    /// Sets a member of an object. A new one goes last.
    pub(super) fn put(&mut self, member: Member<'_>, released: &mut Released) {
        if let Some(position) = self.position_of(member.name) {
            return self.update(position, released, &mut |value, released| {
                mem::replace(value, member.value.into()).release(released);
            });
        }
        let position = self.len();
        self.insert(position, &[member], released);
        match &mut self.index {
            Some(index) => index.insert(Slot::new(member.name, position), released),
            None => self.ensure_index(),
        }
    }

    /// Removes a member of an object. The last one takes its place, as in Redis.
    pub(super) fn remove_member(&mut self, name: &[u8], released: &mut Released) {
        let Some(position) = self.position_of(name) else { return };
        let last = self.len() - 1;
        if position < last {
            let (moved_name, mut moved) = (self.name(last).to_vec(), JsonRef::NULL.into());
            self.update(last, released, &mut |value, _| mem::swap(value, &mut moved));
            self.remove(position..position + 1, released);
            self.insert(position, &[Member { name: &moved_name, value: moved.view() }], released);
            if let Some(index) = &mut self.index {
                index.remove(Slot::new(&moved_name, last), released);
                index.insert(Slot::new(&moved_name, position), released);
            }
        }
        self.remove(last..last + 1, released);
        if let Some(index) = &mut self.index {
            index.remove(Slot::new(name, position), released);
        }
    }

    /// Leaves an object's index to the caller, as does [`Container::remove`].
    pub(super) fn insert(&mut self, position: usize, new: &[Member<'_>], released: &mut Released) {
        let has_names = self.shape == Shape::Object;
        self.root.edit(position, released, &mut |leaf, index, _| {
            if let Body::Run(run) = leaf {
                return run.splice(index..index, new, has_names);
            }
            let mut leaves = leaves_of(new.iter().copied());
            leaves.insert(if index == 0 { leaves.len() } else { 0 }, Node::new(leaf.clone()));
            Some(leaves)
        });
    }

    pub(super) fn remove(&mut self, range: Range<usize>, released: &mut Released) {
        let (has_names, new_len) = (self.shape == Shape::Object, self.len() - range.len());
        while let excess @ 1.. = self.len() - new_len {
            self.root.edit(range.start, released, &mut |leaf, index, released| match leaf {
                Body::Run(run) => run.splice(index..run.len().min(index + excess), &[], has_names),
                Body::Big { value, .. } => {
                    mem::take(value).release(released);
                    Some(Vec::new())
                }
                Body::Branch(_) | Body::Piece { .. } => unreachable!("the leaf has members"),
            });
        }
    }

    /// Adds to the end of a string.
    pub(super) fn append(&mut self, suffix: &str, released: &mut Released) {
        self.root.edit(self.len(), released, &mut |leaf, _, _| match leaf {
            Body::Piece { text, .. } => Some(pieces(&[&text::unquote(text), suffix].concat())),
            _ => Some(pieces(suffix)),
        });
    }

    pub(super) fn ensure_index(&mut self) {
        if self.shape == Shape::Object && self.index.is_none() && self.len() > MAX_UNINDEXED_LEN {
            self.index_names();
        }
    }

    /// Gives an object an index if it needs one, and returns whether its names are all different.
    fn index_names(&mut self) -> bool {
        let mut members = self.members().enumerate();
        if self.len() <= MAX_UNINDEXED_LEN {
            let names = Vec::from_iter(members.map(|(_, member)| member.name));
            return (1..names.len()).all(|at| !names[..at].contains(&names[at]));
        }
        let mut index = Index::default();
        let are_distinct = members.all(|(position, Member { name, .. })| {
            let slot = Slot::new(name, position);
            let is_new = index.candidates(slot).all(|other| self.name(other) != name);
            index.insert(slot, &mut Released::default());
            is_new
        });
        self.index = Some(index);
        are_distinct
    }

    fn name(&self, position: usize) -> &[u8] {
        self.members().nth(position).expect("the object has that many members").name
    }
}

fn leaves_of<'a>(members: impl IntoIterator<Item = Member<'a>>) -> Vec<Node> {
    let mut filler = Filler::new(RUN_BYTES);
    members.into_iter().for_each(|member| filler.push(member));
    filler.finish()
}

impl Json {
    pub(super) fn release(self, released: &mut Released) {
        if let Self::Tree(Container { root, index, .. }) = self {
            root.release(released);
            index.into_iter().for_each(|index| index.release(released));
        }
    }
}

impl<'a> Iterator for Cursor<'a> {
    type Item = Member<'a>;

    #[inline]
    fn next(&mut self) -> Option<Member<'a>> {
        let (Container { shape, root, .. }, position) = (self.container, self.position);
        if !self.span.contains(&position) {
            if position >= root.size.len {
                return None;
            }
            let (leaf, index) = root.leaf_at(position);
            (self.leaf, self.span) = (leaf, position - index..position - index + leaf.size.len);
        }
        self.position += 1;
        match self.leaf.body() {
            Body::Run(run) => Some(run.member(position - self.span.start, *shape == Shape::Object)),
            Body::Big { name, value } => Some(Member { name, value: value.view() }),
            Body::Branch(_) | Body::Piece { .. } => None,
        }
    }

    #[inline]
    fn nth(&mut self, skipped: usize) -> Option<Member<'a>> {
        self.position = self.position.saturating_add(skipped);
        self.next()
    }
}
