//! The big form of a list: a deque of nodes, none of them empty.

use std::collections::{VecDeque, vec_deque};
use std::ops::{ControlFlow, Range};

use perdura_storage_format::listpack::{self, Element, Listpack, ListpackRef, TwoEnded};

use super::End;
use super::limit::NodeLimit;
use super::node::{self, Matches, Node};
use crate::value::{Edit, Editor, MAX_SLAB_BYTES};

/// What Redis assumes an element adds to its text. Assuming the same gives the same nodes, and
/// so the same moment at which a shrinking list is one listpack again.
const ENTRY_OVERHEAD_BYTES: usize = 8;
/// From this many nodes on, allocating a new one whole wastes little and saves its growing.
const PREALLOCATE_FROM_NODES: usize = 8;

#[derive(Clone, Default)]
pub struct Quicklist {
    nodes: VecDeque<Node>,
    len: usize,
    node_bytes: usize,
}

impl Quicklist {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The nodes, in the order of the list.
    pub fn into_pieces(self) -> vec_deque::IntoIter<Node> {
        self.nodes.into_iter()
    }

    /// Moves a node to a new allocation. Returns the index of the next, or zero after the last.
    pub(in crate::value) fn renew_node(&mut self, index: usize) -> usize {
        let Some(node) = self.nodes.get_mut(index) else { return 0 };
        if node.listpack_bytes() <= MAX_SLAB_BYTES {
            self.node_bytes -= node.size();
            node.renew();
            self.node_bytes += node.size();
        }
        index + 1
    }

    pub(super) fn estimated_bytes(&self) -> usize {
        self.node_bytes + self.nodes.capacity() * size_of::<Node>()
    }

    /// What a clone does not share.
    pub fn directory_bytes(&self) -> usize {
        self.nodes.len() * size_of::<Node>()
    }

    /// The whole list as a listpack, if it is one node at most and within `limit`.
    #[inline]
    pub(super) fn to_listpack(&self, limit: NodeLimit) -> Option<Listpack> {
        match self.nodes.front() {
            None => Some(Listpack::new()),
            Some(node) => (self.nodes.len() == 1 && limit.allows(node.listpack_bytes(), self.len))
                .then(|| node.to_listpack()),
        }
    }

    #[inline]
    pub(super) fn walk(
        &self,
        from: End,
        skip: usize,
        visit: &mut impl FnMut(Element<'_>) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        if skip >= self.len {
            return ControlFlow::Continue(());
        }
        let (passed, mut skip) = self.locate(from, skip);
        for step in passed..self.nodes.len() {
            let node = &self.nodes[self.slot(from, step)];
            node.read(|listpack| node::walk(listpack, from, skip, visit))?;
            skip = 0;
        }
        ControlFlow::Continue(())
    }

    /// The place in the deque of the node that has `steps` others between it and an end.
    #[inline]
    fn slot(&self, from: End, steps: usize) -> usize {
        match from {
            End::Front => steps,
            End::Back => self.nodes.len() - 1 - steps,
        }
    }

    /// Splits a distance from one end, which is less than the length, into whole nodes and
    /// further elements. The search starts at whichever end is nearer.
    #[inline]
    fn locate(&self, from: End, distance: usize) -> (usize, usize) {
        let mirrored = distance > self.len / 2;
        let slot = |steps| if mirrored { self.slot(End::Back, steps) } else { steps };
        let (mut steps, mut rest) = (0, if mirrored { self.len - 1 - distance } else { distance });
        loop {
            let len = self.nodes[self.slot(from, slot(steps))].len();
            if rest < len {
                return (slot(steps), if mirrored { len - 1 - rest } else { rest });
            }
            rest -= len;
            steps += 1;
        }
    }

    /// Runs `change` on one node, and keeps the totals right.
    #[inline]
    fn change<R>(&mut self, slot: usize, change: impl FnOnce(&mut Node) -> R) -> R {
        let node = &mut self.nodes[slot];
        let (len, size) = (node.len(), node.size());
        let result = change(node);
        self.len = self.len - len + node.len();
        self.node_bytes = self.node_bytes - size + node.size();
        result
    }

    fn insert_node(&mut self, slot: usize, listpack: Listpack) {
        let node = Node::new(listpack);
        self.len += node.len();
        self.node_bytes += node.size();
        self.nodes.insert(slot, node);
    }

    fn remove_nodes(&mut self, slots: Range<usize>, editor: &mut Editor) {
        for node in self.nodes.drain(slots) {
            self.len -= node.len();
            self.node_bytes -= node.size();
            node.count_if_shared(editor);
        }
        if self.nodes.len() < self.nodes.capacity() / 4 {
            self.nodes.shrink_to(self.nodes.len() * 2);
        }
    }
}

/// These leave counting changes, and checking indexes, to the methods of the list.
impl Edit<'_, Quicklist> {
    #[inline]
    pub(super) fn push(&mut self, end: End, element: Element<'_>) {
        if !self.nodes.is_empty() && self.has_room(self.slot(end, 0), element) {
            self.edit_two_ended(self.slot(end, 0), |listpack| match end {
                End::Front => listpack.push_front(element),
                End::Back => listpack.edit(|listpack| listpack.push_back(element)),
            });
        } else {
            let is_long = self.nodes.len() >= PREALLOCATE_FROM_NODES;
            self.push_node(end, alone(element, if is_long { self.limit().bytes } else { 0 }));
        }
    }

    /// Adds a listpack that is not empty as a node of its own.
    pub(super) fn push_node(&mut self, end: End, listpack: Listpack) {
        if !self.nodes.is_empty() {
            self.value.change(self.slot(end, 0), Node::shrink);
        }
        self.value.insert_node(if end == End::Front { 0 } else { self.nodes.len() }, listpack);
        self.settle_ends();
    }

    #[inline]
    pub(super) fn discard(&mut self, end: End, mut count: usize) {
        let node_count = self.nodes.len();
        while count > 0 {
            let slot = self.slot(end, 0);
            let len = self.nodes[slot].len();
            if count < len {
                self.edit_two_ended(slot, |listpack| match end {
                    End::Front => listpack.remove_front(count),
                    End::Back => listpack.edit(|listpack| node::discard(listpack, end, count)),
                });
                break;
            }
            self.value.remove_nodes(slot..slot + 1, self.editor);
            count -= len;
        }
        if self.nodes.len() != node_count {
            self.settle_ends();
        }
    }

    pub(super) fn insert(&mut self, index: usize, element: Element<'_>) {
        if index == self.len {
            return self.push(End::Back, element);
        }
        let (slot, offset) = self.locate(End::Front, index);
        if self.has_room(slot, element) {
            self.edit_node(slot, |listpack| {
                listpack.insert(node::seek(listpack, offset), &[element]);
            });
            self.settle(slot);
        } else {
            let gap = self.split(slot, offset);
            self.value.insert_node(gap, alone(element, 0));
            self.tidy(slot..gap + 2);
        }
    }

    pub(super) fn replace(&mut self, index: usize, element: Element<'_>) {
        let (slot, offset) = self.locate(End::Front, index);
        if self.nodes[slot].len() == 1 {
            // The old element may be huge, so it is not worth copying or decompressing.
            self.value.insert_node(slot, alone(element, 0));
            self.value.remove_nodes(slot + 1..slot + 2, self.editor);
            return self.tidy(slot..slot + 1);
        }
        let limit = self.limit();
        let replaced = self.edit_node(slot, |listpack| {
            let (view, position) = (listpack.view(), node::seek(listpack, offset));
            let undo_bytes = view.as_bytes().len() - view.at(position).encoded_len();
            let fits = undo_bytes + element.encoded_len() <= limit.bytes;
            if fits {
                listpack.replace(position, element)
            } else {
                listpack.remove(position, 1)
            }
            fits
        });
        self.settle(slot);
        if !replaced {
            self.insert(index, element);
        }
    }

    pub(super) fn remove_equal(&mut self, wanted: Element<'_>, from: End, limit: usize) -> usize {
        let (mut removed, mut changed) = (0, None::<Range<usize>>);
        for step in 0..self.nodes.len() {
            let slot = self.slot(from, step);
            let find =
                |listpack: ListpackRef<'_>| Matches::find(listpack, wanted, from, limit - removed);
            let matches = self.nodes[slot].read(find);
            if matches.count > 0 {
                self.edit_node(slot, |listpack| matches.remove(listpack));
                self.settle(slot);
                removed += matches.count;
                let slots = changed.unwrap_or(slot..slot);
                changed = Some(slots.start.min(slot)..slots.end.max(slot + 1));
            }
            if removed == limit {
                break;
            }
        }
        if let Some(slots) = changed {
            self.tidy(slots);
        }
        removed
    }

    #[inline]
    fn limit(&self) -> NodeLimit {
        NodeLimit::new(&self.editor.limits)
    }

    #[inline]
    fn has_room(&self, slot: usize, element: Element<'_>) -> bool {
        let node = &self.nodes[slot];
        let bytes = node.listpack_bytes() + element.len() + ENTRY_OVERHEAD_BYTES;
        self.limit().allows(bytes, node.len() + 1)
    }

    fn edit_node<R>(&mut self, slot: usize, edit: impl FnOnce(&mut Listpack) -> R) -> R {
        self.edit_two_ended(slot, |listpack| listpack.edit(edit))
    }

    #[inline]
    fn edit_two_ended<R>(&mut self, slot: usize, edit: impl FnOnce(&mut TwoEnded) -> R) -> R {
        self.value.change(slot, |node| node.edit(self.editor, edit))
    }

    /// Makes the element at `offset` in a node the first of its node, and returns that slot.
    fn split(&mut self, slot: usize, offset: usize) -> usize {
        if offset == 0 {
            return slot;
        }
        let rest =
            self.edit_node(slot, |listpack| listpack.split_off(node::seek(listpack, offset)));
        self.value.insert_node(slot + 1, rest);
        slot + 1
    }

    /// Among some changed nodes and their neighbours, drops the empty and merges the small.
    fn tidy(&mut self, changed: Range<usize>) {
        let slots = changed.start.saturating_sub(1)..self.nodes.len().min(changed.end + 1);
        let mut kept = slots.start;
        for slot in slots.clone() {
            if self.nodes[slot].len() == 0 {
                continue;
            }
            if kept > slots.start && self.fit_together(kept - 1, slot) {
                let merged = self.nodes[slot].clone();
                merged.read(|source| self.edit_node(kept - 1, |target| target.append(source)));
            } else {
                self.value.nodes.swap(kept, slot);
                kept += 1;
            }
        }
        self.value.remove_nodes(kept..slots.end, self.editor);
        (slots.start..kept).for_each(|slot| self.settle(slot));
        self.settle_ends();
    }

    fn fit_together(&self, left: usize, right: usize) -> bool {
        let (left, right) = (&self.nodes[left], &self.nodes[right]);
        let bytes = left.listpack_bytes() + right.listpack_bytes() - listpack::EMPTY_LEN;
        self.limit().allows(bytes, left.len() + right.len())
    }

    /// Puts a node in the form that its distance from the ends calls for.
    fn settle(&mut self, slot: usize) {
        let depth = self.editor.limits.list_compress_depth;
        let distance = slot.min(self.slot(End::Back, slot));
        self.value.change(slot, |node| {
            if depth > 0 && distance >= depth {
                node.compress(self.editor);
            } else {
                node.decompress(self.editor);
            }
            if distance > 0 {
                node.shrink();
            }
        });
    }

    /// Settles the nodes that may have crossed `list-compress-depth` as others came or went.
    fn settle_ends(&mut self) {
        let depth = self.editor.limits.list_compress_depth;
        if depth > 0 {
            // One edit adds two nodes at most.
            for step in 0..self.nodes.len().min(depth.saturating_add(2)) {
                self.settle(step);
                self.settle(self.slot(End::Back, step));
            }
        }
    }
}

/// A listpack of one element, with room for at least `capacity` bytes.
fn alone(element: Element<'_>, capacity: usize) -> Listpack {
    let needed = listpack::EMPTY_LEN + element.encoded_len();
    let mut listpack = Listpack::with_capacity(needed.max(capacity));
    listpack.push_back(element);
    listpack
}
