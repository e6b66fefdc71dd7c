//! The leaves of a container's tree, and how members are packed into them.

use std::mem;
use std::ops::Range;

use super::node::{Body, Node};
use super::{Json, JsonRef, Member, text};
use crate::value::block::prefetch;

/// Only a run of one member is longer.
pub const RUN_BYTES: usize = 4096;
/// How much of a long string goes into one leaf. With its quotes, that fills an allocation.
const PIECE_BYTES: usize = 8190;

/// The text of some small members, each with a comma before it.
#[derive(Clone, Default)]
pub struct Run {
    pub text: Vec<u8>,
    starts: Vec<u16>,
}

impl Run {
    /// Takes members that have commas between them, and where each begins.
    pub fn new(members: &[u8], starts: impl Iterator<Item = usize>) -> Self {
        Self { text: [b",", members].concat(), starts: starts.map(|it| it as u16).collect() }
    }

    /// The members of a small array or object.
    pub fn of(container: &[u8]) -> Self {
        let mut end = 0;
        let starts = text::Members::of(container).map(|member| {
            let next = end + member.text_len();
            mem::replace(&mut end, next)
        });
        match container {
            [_, members @ .., _] if !members.is_empty() => Self::new(members, starts),
            _ => Self::default(),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    /// Starts loading its beginning.
    pub fn prefetch(&self) {
        prefetch(self.starts.as_ptr());
        self.text.iter().step_by(64).take(3).for_each(|byte| prefetch(byte));
    }

    pub fn memory_bytes(&self) -> usize {
        self.text.capacity() + self.starts.capacity() * size_of::<u16>()
    }

    #[inline]
    pub fn member(&self, index: usize, has_name: bool) -> Member<'_> {
        let member = &self.text[self.start(index) + 1..self.start(index + 1)];
        let (name, value) = text::split_name(member, has_name);
        Member { name, value: JsonRef::Text(value) }
    }

    /// Changes the values at rising indexes, of which there is one at least. It returns as
    /// [`Run::splice`] does.
    pub fn update(
        &mut self,
        indexes: impl DoubleEndedIterator<Item = usize> + Clone,
        has_names: bool,
        update: &mut dyn FnMut(&mut Json),
    ) -> Option<Vec<Node>> {
        let (first, last) = (indexes.clone().next()?, indexes.clone().next_back()?);
        let mut updated = |index| {
            let mut value = Json::Text(self.member(index, has_names).value.text().into());
            update(&mut value);
            value
        };
        if first == last {
            let (value, name) = (updated(first), self.member(first, has_names).name.to_vec());
            let member = Member { name: &name, value: value.view() };
            return self.splice(first..first + 1, &[member], has_names);
        }
        let (values, old) = (Vec::from_iter(indexes.clone().map(updated)), self.clone());
        let mut members = Vec::from_iter((first..=last).map(|index| old.member(index, has_names)));
        indexes.zip(&values).for_each(|(index, value)| members[index - first].value = value.view());
        self.splice(first..last + 1, &members, has_names)
    }

    /// Replaces some members. If the new ones do not fit, it returns the leaves to take its place.
    pub fn splice(
        &mut self,
        range: Range<usize>,
        new: &[Member<'_>],
        has_names: bool,
    ) -> Option<Vec<Node>> {
        let old = self.start(range.start)..self.start(range.end);
        let new_bytes: usize = new.iter().map(|member| member.text_len()).sum();
        let total_bytes = self.text.len() - old.len() + new_bytes;
        if total_bytes > RUN_BYTES || !new.iter().all(|member| is_for_run(member.value)) {
            // Appending leaves full runs behind it. Any other growth needs room on both sides.
            let is_halved = range.start < self.len() && total_bytes < 2 * RUN_BYTES;
            let mut filler = Filler::new(if is_halved { RUN_BYTES * 5 / 8 } else { RUN_BYTES });
            let kept = |range: Range<usize>| range.map(|index| self.member(index, has_names));
            let members = kept(0..range.start).chain(new.iter().copied());
            members.chain(kept(range.end..self.len())).for_each(|member| filler.push(member));
            return Some(filler.finish());
        }
        move_tail(&mut self.text, old.end, old.start + new_bytes);
        move_tail(&mut self.starts, range.end, range.start + new.len());
        let (starts, later) = self.starts[range.start..].split_at_mut(new.len());
        later.iter_mut().for_each(|start| *start = *start - old.len() as u16 + new_bytes as u16);
        let mut at = old.start;
        for (start, member) in starts.iter_mut().zip(new) {
            *start = at as u16;
            member.write(&mut |slice| {
                self.text[at..at + slice.len()].copy_from_slice(slice);
                at += slice.len();
            });
        }
        None
    }

    pub fn joined(&self, next: &Self) -> Self {
        let moved = next.starts.iter().map(|start| start + self.text.len() as u16);
        let starts = self.starts.iter().copied().chain(moved).collect();
        Self { text: [&self.text[..], &next.text].concat(), starts }
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        self.starts.get(index).map_or(self.text.len(), |&start| start.into())
    }
}

#[inline]
fn is_for_run(value: JsonRef<'_>) -> bool {
    matches!(value, JsonRef::Text(text) if text::is_small(text))
}

/// Makes what begins at `from` begin at `to`, and keeps little spare room.
fn move_tail<T: Copy + Default>(items: &mut Vec<T>, from: usize, to: usize) {
    let (old_len, new_len) = (items.len(), items.len() - from + to);
    if new_len > items.capacity() {
        items.reserve_exact((new_len + new_len / 8).min(RUN_BYTES) - old_len);
    }
    items.resize(old_len.max(new_len), T::default());
    items.copy_within(from..old_len, to);
    items.truncate(new_len);
    if new_len < items.capacity() / 2 {
        items.shrink_to_fit();
    }
}

/// Packs members into leaves.
pub struct Filler {
    leaves: Vec<Node>,
    run: Run,
    run_bytes: usize,
}

impl Filler {
    pub fn new(run_bytes: usize) -> Self {
        Self { leaves: Vec::new(), run: Run::default(), run_bytes }
    }

    #[inline]
    pub fn push(&mut self, member: Member<'_>) {
        if !is_for_run(member.value) {
            self.end_run();
            let (name, value) = (member.name.into(), Json::from(member.value));
            return self.leaves.push(Node::new(Body::Big { name, value }));
        }
        if self.run.text.len() + member.text_len() > self.run_bytes {
            self.end_run();
        }
        if self.run.text.is_empty() {
            self.run.text.reserve(self.run_bytes);
        }
        self.run.starts.push(self.run.text.len() as u16);
        member.write(&mut |slice| self.run.text.extend_from_slice(slice));
    }

    pub fn finish(mut self) -> Vec<Node> {
        self.end_run();
        mem::take(&mut self.leaves)
    }

    fn end_run(&mut self) {
        if self.run.len() > 0 {
            // The copy has no spare room.
            self.leaves.push(Node::new(Body::Run(self.run.clone())));
            self.run.text.clear();
            self.run.starts.clear();
        }
    }
}

/// The leaves of a long string.
pub fn pieces(string: &str) -> Vec<Node> {
    pieces_with(string, text::write_quoted)
}

/// The same, where `write` gives each piece its canonical text.
pub fn pieces_with(mut string: &str, write: fn(&mut Vec<u8>, &str)) -> Vec<Node> {
    let mut leaves = Vec::new();
    while !string.is_empty() {
        let (piece, rest) = string.split_at(string.floor_char_boundary(PIECE_BYTES));
        let mut text = Vec::with_capacity(piece.len() + 2);
        write(&mut text, piece);
        leaves.push(Node::new(Body::Piece { text: text.into(), len: piece.len() }));
        string = rest;
    }
    leaves
}
