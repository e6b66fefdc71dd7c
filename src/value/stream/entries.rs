//! The entries of a stream, and what it remembers of those that are gone.

use perdura_storage_format::listpack::ListpackRef;
use perdura_storage_format::rdb::Problem;
use perdura_storage_format::rdb::stream::State;
use std::cmp::Ordering;

use super::{Chunks, Counted, Entry, Id, MAX_COUNT, Node, Verdict};
use crate::value::Editor;

/// A node's slot, and the allocation that counts its references.
const NODE_OVERHEAD_BYTES: usize = size_of::<Node>() + 48;
/// A new node starts with room for as much as the one before it, up to this.
const MAX_RESERVED_BYTES: usize = 4096;

/// A stream without its groups.
#[derive(Clone, Default)]
pub struct Entries {
    /// What a new entry's ID must be above.
    pub last_id: Id,
    /// The highest ID that was deleted other than by trimming the front.
    pub max_deleted_id: Id,
    /// The number of entries ever added.
    pub added: u64,
    first_id: Id,
    len: usize,
    nodes: Chunks<Node>,
    listpack_bytes: usize,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Zero if there are no entries.
    pub fn first_id(&self) -> Id {
        self.first_id
    }

    pub fn get(&self, id: Id) -> Option<Entry<'_>> {
        let node = self.nodes.down_from(&id).next()?;
        node.entries().find(|entry| entry.id >= id).filter(|entry| entry.id == id)
    }

    /// The entries from `start` on.
    pub fn up_from(&self, start: Id) -> impl Iterator<Item = Entry<'_>> {
        let base_id = self.nodes.down_from(&start).next().map_or(start, |node| node.base_id);
        let entries = self.nodes.up_from(&base_id).flat_map(Node::entries);
        entries.skip_while(move |entry| entry.id < start)
    }

    /// The entries from `end` back to the first.
    pub fn down_from(&self, end: Id) -> impl Iterator<Item = Entry<'_>> {
        let entries = self.nodes.down_from(&end).flat_map(Node::entries_reversed);
        entries.skip_while(move |entry| entry.id > end)
    }

    /// The entries above `id`.
    pub fn after(&self, id: Id) -> impl Iterator<Item = Entry<'_>> {
        id.next().filter(|_| id < self.last_id).into_iter().flat_map(|start| self.up_from(start))
    }

    pub fn last(&self) -> Option<Entry<'_>> {
        self.nodes.last()?.entries_reversed().next()
    }

    /// How many entries were ever added up to and including `id`, if that can be told.
    pub fn added_through(&self, id: Id) -> Option<u64> {
        if self.added == 0 || (self.len == 0 && id <= self.last_id) {
            return Some(self.added);
        }
        if id != Id::ZERO && id < self.max_deleted_id {
            return None;
        }
        if id == self.last_id {
            return Some(self.added);
        }
        let is_at_front = id <= self.first_id && self.max_deleted_id < self.first_id;
        is_at_front.then(|| self.added - self.len as u64 + u64::from(id == self.first_id))
    }

    /// Whether deletions may have left holes among the entries from `id` on.
    pub(super) fn has_holes_from(&self, id: Id) -> bool {
        self.len > 0 && self.max_deleted_id != Id::ZERO && id <= self.max_deleted_id
    }

    pub(super) fn estimated_bytes(&self) -> usize {
        size_of::<Self>() + self.listpack_bytes + self.nodes.len() * NODE_OVERHEAD_BYTES
    }

    pub(super) fn directory_bytes(&self) -> usize {
        size_of::<Self>() + self.nodes.bytes(Counted::Directory)
    }

    pub(super) fn node_from(&self, base_id: Id) -> Option<&Node> {
        self.nodes.up_from(&base_id).next()
    }

    pub(super) fn append<'f>(
        &mut self,
        id: Id,
        fields: impl ExactSizeIterator<Item = (&'f [u8], &'f [u8])> + Clone,
        editor: &mut Editor,
    ) {
        let field_bytes = fields.clone().map(|(name, value)| name.len() + value.len()).sum();
        match self.nodes.last_mut(editor) {
            Some(node) if node.has_room(field_bytes, &editor.limits) => {
                self.listpack_bytes -= node.as_bytes().len();
                node.append(id, fields, editor);
                self.listpack_bytes += node.as_bytes().len();
            }
            full => {
                let capacity = full.map_or(0, |full| {
                    full.seal();
                    full.as_bytes().len().min(MAX_RESERVED_BYTES)
                });
                let mut node = Node::new(id, fields.clone(), capacity);
                node.append(id, fields, editor);
                self.push_node(node, editor);
            }
        }
        if self.len == 0 {
            self.first_id = id;
        }
        (self.len, self.last_id, self.added) = (self.len + 1, id, MAX_COUNT.min(self.added + 1));
    }

    pub(super) fn delete(&mut self, id: Id, editor: &mut Editor) -> bool {
        let Some(base_id) = self.nodes.down_from(&id).next().map(|node| node.base_id) else {
            return false;
        };
        let judge = |other: Id| match other.cmp(&id) {
            Ordering::Less => Verdict::Keep,
            Ordering::Equal => Verdict::Delete,
            Ordering::Greater => Verdict::Stop,
        };
        let is_deleted = self.delete_in(base_id, editor, judge) > 0;
        if is_deleted {
            self.max_deleted_id = self.max_deleted_id.max(id);
            if id == self.first_id {
                self.find_first_id();
            }
        }
        is_deleted
    }

    /// See [`Node::delete_where`]. Call [`Entries::find_first_id`] afterwards.
    pub(super) fn delete_in(
        &mut self,
        base_id: Id,
        editor: &mut Editor,
        mut judge: impl FnMut(Id) -> Verdict,
    ) -> usize {
        // An entry that is alone in its node may be huge, and is not worth copying to flag it.
        let lone = self.nodes.get(&base_id).filter(|node| node.len() == 1);
        if let Some(id) = lone.and_then(|node| Some(node.entries().next()?.id)) {
            let is_doomed = judge(id) == Verdict::Delete;
            if is_doomed {
                self.remove_node(base_id, editor);
            }
            return is_doomed.into();
        }
        let Some(node) = self.nodes.get_mut(&base_id, editor) else { return 0 };
        self.listpack_bytes -= node.as_bytes().len();
        let count = node.delete_where(editor, judge);
        self.listpack_bytes += node.as_bytes().len();
        self.len -= count;
        if node.len() == 0 {
            self.remove_node(base_id, editor);
        }
        count
    }

    /// Call [`Entries::find_first_id`] afterwards.
    pub(super) fn remove_node(&mut self, base_id: Id, editor: &mut Editor) {
        if let Some(node) = self.nodes.remove(&base_id, editor) {
            node.count_if_shared(editor);
            self.len -= node.len();
            self.listpack_bytes -= node.as_bytes().len();
        }
    }

    pub(super) fn find_first_id(&mut self) {
        let first = self.nodes.first().and_then(|node| node.entries().next());
        self.first_id = first.map_or(Id::ZERO, |entry| entry.id);
    }

    fn push_node(&mut self, node: Node, editor: &mut Editor) {
        self.listpack_bytes += node.as_bytes().len();
        self.nodes.insert(node, editor);
    }
}

/// To and from files.
impl Entries {
    pub(in crate::value) fn load_node(
        &mut self,
        base_id: Id,
        listpack: ListpackRef<'_>,
        editor: &mut Editor,
    ) -> Result<(), Problem> {
        let node = Node::validate(base_id, listpack)
            .ok_or_else(|| Problem::damaged("a stream's node is malformed"))?;
        // Redis keeps a node whose last live entry was trimmed.
        let Some(last_id) = node.entries_reversed().next().map(|entry| entry.id) else {
            return Ok(());
        };
        if self.len > 0 && base_id <= self.last_id {
            return Err(Problem::damaged("a stream's nodes are out of order"));
        }
        (self.len, self.last_id) = (self.len + node.len(), last_id);
        self.push_node(node, editor);
        Ok(())
    }

    /// Comes after the last node. The length is what the nodes hold: there are files in which Redis
    /// has miscounted.
    pub(in crate::value) fn load_state(&mut self, state: State) -> Result<(), Problem> {
        if Id::from(state.last_id) < self.last_id {
            return Err(Problem::damaged("a stream has entries above its last ID"));
        }
        (self.last_id, self.max_deleted_id) = (state.last_id.into(), state.max_deleted_id.into());
        self.added = state.entries_added.clamp(self.len as u64, MAX_COUNT);
        self.find_first_id();
        Ok(())
    }

    pub(in crate::value) fn state(&self) -> State {
        State {
            len: self.len as u64,
            last_id: self.last_id.into(),
            first_id: Some(self.first_id.into()),
            max_deleted_id: self.max_deleted_id.into(),
            entries_added: self.added,
        }
    }

    pub(in crate::value) fn into_nodes(self) -> impl Iterator<Item = Node> {
        self.nodes.into_elements()
    }
}
