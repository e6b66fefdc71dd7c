//! Changing a stream and its groups.

use std::ops::Deref;

use super::{
    Chunks, Consumer, Entries, Group, GroupIndex, Id, Name, Pending, Progress, Stream, Verdict,
};
use crate::value::{Audience, Edit, Editor};

/// Up to this many groups, asking each about an entry costs less than keeping an index.
const MAX_UNINDEXED_GROUPS: usize = 8;

/// What deleting an entry does about the groups that refer to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum References {
    /// It stays pending wherever it is.
    #[default]
    Keep,
    /// It stops being pending.
    Delete,
    /// It is not deleted until every group has read and acknowledged it.
    Respect,
}

/// What came of deleting an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Deleted,
    Missing,
    StillNeeded,
}

/// What a trim leaves.
#[derive(Clone, Copy, Debug)]
pub enum Threshold {
    MaxLen(usize),
    MinId(Id),
}

/// How to trim the front of a stream.
#[derive(Clone, Copy, Debug)]
pub struct Trim {
    pub threshold: Threshold,
    /// Stops short rather than take part of a node, unless each entry must be looked at anyway.
    pub is_approximate: bool,
    /// No node is begun that could take the number of deleted entries past this.
    pub limit: usize,
    pub references: References,
}

/// What deleting and trimming have done, in terms that need no [`References`] to do again.
#[derive(Debug, Default)]
pub struct Removals {
    /// The number of entries taken off the front.
    pub trimmed: usize,
    /// The other entries that are gone.
    pub deleted: Vec<Id>,
    /// The entries that stopped being pending, by group.
    pub acknowledged: Vec<(Name, Id)>,
}

/// A group open for editing, beside the entries that it reads.
pub struct GroupEdit<'a> {
    pub entries: &'a Entries,
    group: &'a mut Group,
    index: Option<&'a mut GroupIndex>,
    editor: &'a mut Editor,
}

/// A stream's groups, for asking which of them refer to an entry.
#[derive(Clone, Copy)]
struct Referrers<'a> {
    groups: &'a Chunks<Group>,
    index: Option<&'a GroupIndex>,
}

impl<'a> Referrers<'a> {
    fn of(stream: &'a Stream) -> Self {
        Self { groups: &stream.groups, index: stream.index.as_deref() }
    }

    /// The last entry that every group has read.
    fn last_read_by_all(self) -> Id {
        let lowest = match self.index {
            Some(index) => index.lowest_last_id(),
            None => self.groups.iter().map(|group| group.progress.last_id).min(),
        };
        lowest.unwrap_or(Id::MAX)
    }

    /// The groups in which an entry is pending.
    fn holders(self, id: Id) -> impl Iterator<Item = &'a Name> {
        let indexed = self.index.into_iter().flat_map(move |index| index.holders(id));
        let unindexed = self.groups.iter().take_while(move |_| self.index.is_none());
        indexed.chain(unindexed.filter(move |it| it.pending(id).is_some()).map(|it| &it.name))
    }

    /// Whether any group has yet to deliver an entry, or to have it acknowledged.
    fn need(self, id: Id) -> bool {
        self.last_read_by_all() < id || self.holders(id).next().is_some()
    }
}

impl Threshold {
    /// Whether the entry `id` is to go, if it is the first of `len`.
    fn excludes(self, id: Id, len: usize) -> bool {
        match self {
            Self::MaxLen(max_len) => len > max_len,
            Self::MinId(min_id) => id < min_id,
        }
    }
}

impl Edit<'_, Stream> {
    /// `id` must be above the last ID, and the fields must [fit](super::fits_in_node).
    pub fn append<'f>(
        &mut self,
        id: Id,
        fields: impl ExactSizeIterator<Item = (&'f [u8], &'f [u8])> + Clone,
    ) {
        debug_assert!(id > self.entries.last_id && fields.len() > 0);
        self.value.entries.append(id, fields, self.editor);
        self.editor.audience = Audience::Everyone;
        self.editor.count_changes(1);
    }

    pub fn delete(&mut self, id: Id, references: References, removals: &mut Removals) -> Outcome {
        self.prepare_for(references);
        match references {
            References::Respect if Referrers::of(self).need(id) => return Outcome::StillNeeded,
            References::Delete => self.acknowledge_everywhere(id, removals),
            _ => {}
        }
        if !self.value.entries.delete(id, self.editor) {
            return Outcome::Missing;
        }
        self.editor.count_changes(1);
        removals.deleted.push(id);
        Outcome::Deleted
    }

    pub fn trim(&mut self, trim: Trim) -> Removals {
        self.prepare_for(trim.references);
        let Stream { entries, groups, index, .. } = &mut *self.value;
        let referrers = Referrers { groups, index: index.as_deref() };
        let (old_len, mut next_base_id) = (entries.len(), Some(Id::ZERO));
        // Unless references are kept, the IDs that have gone.
        let mut gone = Vec::new();
        // Past what the slowest group has read, every entry is needed.
        let last_id = match trim.references {
            References::Respect => referrers.last_read_by_all(),
            References::Keep | References::Delete => Id::MAX,
        };
        while let Some(node) = next_base_id.and_then(|base_id| entries.node_from(base_id))
            && node.base_id <= last_id
        {
            let (base_id, node_len, mut len) = (node.base_id, node.len(), entries.len());
            if !trim.threshold.excludes(base_id, len) || old_len - len + node_len > trim.limit {
                break;
            }
            let is_all_excluded = trim.threshold.excludes(node.closing_id(), len - node_len + 1);
            next_base_id = base_id.next().filter(|_| is_all_excluded);
            match trim.references {
                References::Keep if is_all_excluded => entries.remove_node(base_id, self.editor),
                References::Keep if trim.is_approximate => {}
                references => {
                    entries.delete_in(base_id, self.editor, |id| {
                        if !trim.threshold.excludes(id, len) {
                            return Verdict::Stop;
                        } else if references == References::Respect && referrers.need(id) {
                            return Verdict::Keep;
                        }
                        gone.extend((references != References::Keep).then_some(id));
                        len -= 1;
                        Verdict::Delete
                    });
                }
            }
        }
        let mut removals = Removals::default();
        let count = old_len - entries.len();
        if count > 0 {
            entries.find_first_id();
            // What went from behind a needed entry leaves a hole, which lag must allow for.
            let is_trimmed = |&id: &Id| entries.len() == 0 || id < entries.first_id();
            removals.deleted = gone.split_off(gone.partition_point(is_trimmed));
            removals.trimmed = count - removals.deleted.len();
            let last_deleted = removals.deleted.last().copied().unwrap_or_default();
            entries.max_deleted_id = entries.max_deleted_id.max(last_deleted);
            self.editor.count_changes(count);
        }
        if trim.references == References::Delete {
            gone.into_iter().for_each(|id| self.acknowledge_everywhere(id, &mut removals));
        }
        removals
    }

    /// `last_id` must not be below any entry, nor `added` below their number.
    pub fn set_history(&mut self, last_id: Id, added: u64, max_deleted_id: Id) {
        let entries = &mut self.value.entries;
        (entries.last_id, entries.added, entries.max_deleted_id) = (last_id, added, max_deleted_id);
        self.editor.count_changes(1);
    }

    /// Returns false if the name is taken.
    pub fn create_group(&mut self, name: &[u8], progress: Progress) -> bool {
        let is_new = self.group(name).is_none();
        if is_new {
            let group = Group::new(name, progress);
            if let Some(index) = &mut self.value.index {
                index.add_progress(&group, self.editor);
            }
            self.value.groups.insert(group, self.editor);
            self.editor.count_changes(1);
        }
        is_new
    }

    /// Returns the group, which may be too big to free at once.
    pub fn destroy_group(&mut self, name: &[u8]) -> Option<Group> {
        let group = self.value.groups.remove(name, self.editor)?;
        if let Some(index) = &mut self.value.index {
            index.remove_group(&group, self.editor);
        }
        self.editor.audience.widen(Audience::Group(group.name.clone()));
        self.editor.count_changes(1);
        Some(group)
    }

    pub fn edit_group(&mut self, name: &[u8]) -> Option<GroupEdit<'_>> {
        let Stream { entries, groups, index, .. } = &mut *self.value;
        let group = groups.get_mut(name, self.editor)?;
        Some(GroupEdit { entries, group, index: index.as_deref_mut(), editor: self.editor })
    }

    /// Returns whether the entry was pending in that group.
    pub fn acknowledge(&mut self, group: &[u8], id: Id, removals: &mut Removals) -> bool {
        let Some(mut group) = self.edit_group(group) else { return false };
        let was_pending = group.acknowledge(id);
        removals.acknowledged.extend(was_pending.then(|| (group.name.clone(), id)));
        was_pending
    }

    fn acknowledge_everywhere(&mut self, id: Id, removals: &mut Removals) {
        for name in Vec::from_iter(Referrers::of(self).holders(id).cloned()) {
            self.acknowledge(&name, id, removals);
        }
    }

    fn prepare_for(&mut self, references: References) {
        let Stream { groups, index, .. } = &mut *self.value;
        if references != References::Keep && groups.len() > MAX_UNINDEXED_GROUPS {
            index.get_or_insert_with(|| Box::new(GroupIndex::of(groups, self.editor)));
        }
    }
}

impl GroupEdit<'_> {
    pub fn set_progress(&mut self, progress: Progress) {
        if progress.last_id < self.progress.last_id {
            self.alert_consumers();
        }
        if let Some(index) = &mut self.index {
            index.remove_progress(self.group, self.editor);
        }
        self.group.progress = progress;
        if let Some(index) = &mut self.index {
            index.add_progress(self.group, self.editor);
        }
        self.editor.count_changes(1);
    }

    /// Moves on to the next entry, which is `id`.
    pub fn advance_to(&mut self, id: Id) {
        self.set_progress(self.progress.advanced_to(id, self.entries));
    }

    /// Returns false if the name is taken.
    pub fn create_consumer(&mut self, name: &[u8], now_ms: u64) -> bool {
        let is_new = self.consumers.get(name).is_none();
        if is_new {
            self.group.consumers.insert(Consumer::new(name, now_ms), self.editor);
            self.editor.count_changes(1);
        }
        is_new
    }

    /// Its pending entries go with it. Returns their number.
    pub fn delete_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.group.consumers.remove(name, self.editor)?;
        for id in consumer.owned.iter() {
            if let Some(pending) = self.group.pending.remove(id, self.editor) {
                self.unindex(&pending);
            }
        }
        self.editor.count_changes(1);
        Some(consumer.pending_count())
    }

    /// Notes that a consumer asked for entries, and whether it became the owner of any. Like the
    /// time at which a key was last used, that counts as no change.
    pub fn mark_seen(&mut self, consumer: &[u8], now_ms: u64, is_active: bool) {
        if let Some(consumer) = self.group.consumers.get_mut(consumer, self.editor) {
            consumer.seen_ms = now_ms;
            consumer.active_ms = is_active.then_some(now_ms).or(consumer.active_ms);
        }
    }

    /// Makes an entry pending for a consumer, which must exist, whoever had it before.
    pub fn assign(&mut self, id: Id, consumer: &[u8], delivered_ms: u64, deliveries: u64) {
        let consumer = self.group.consumers.get_mut(consumer, self.editor).expect("it exists");
        let was_own = consumer.owned.insert(id, self.editor).is_some();

        let pending = Pending { id, owner: consumer.name.clone(), delivered_ms, deliveries };
        self.group.note_release(&pending);
        if let Some(replaced) = self.group.pending.insert(pending, self.editor) {
            self.unindex(&replaced);
            if !was_own {
                self.disown(&replaced);
            }
        }
        if let Some(by_time) = &mut self.group.by_time {
            by_time.insert((delivered_ms, id), self.editor);
        }
        if let Some(index) = &mut self.index {
            index.add_pending(self.group, id, self.editor);
        }
        // Those that wait to claim idle entries have one more to wait for.
        self.alert_consumers();
        self.editor.count_changes(1);
    }

    /// Returns whether the entry was pending.
    pub fn acknowledge(&mut self, id: Id) -> bool {
        let Some(pending) = self.group.pending.remove(&id, self.editor) else { return false };
        self.unindex(&pending);
        self.disown(&pending);
        self.editor.count_changes(1);
        true
    }

    /// The pending entries, longest idle first. The first call builds the index for that.
    pub fn idlest(&mut self) -> impl Iterator<Item = &Pending> {
        let Group { pending, by_time, .. } = &mut *self.group;
        let by_time = by_time.get_or_insert_with(|| {
            Chunks::of(pending.iter().map(|it| (it.delivered_ms, it.id)).collect(), self.editor)
        });
        by_time.iter().filter_map(|(_, id)| pending.get(id))
    }

    fn alert_consumers(&mut self) {
        self.editor.audience.widen(Audience::Group(self.group.name.clone()));
    }

    fn disown(&mut self, pending: &Pending) {
        if let Some(owner) = self.group.consumers.get_mut(&pending.owner, self.editor) {
            owner.owned.remove(&pending.id, self.editor);
        }
    }

    fn unindex(&mut self, pending: &Pending) {
        if let Some(by_time) = &mut self.group.by_time {
            by_time.remove(&(pending.delivered_ms, pending.id), self.editor);
        }
        if let Some(index) = &mut self.index {
            index.remove_pending(self.group, pending.id, self.editor);
        }
    }
}

impl Deref for GroupEdit<'_> {
    type Target = Group;

    fn deref(&self) -> &Group {
        self.group
    }
}
