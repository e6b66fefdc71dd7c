//! Which groups still need an entry, for a stream with too many groups to ask each.

use super::{Chunks, Group, Id, Name};
use crate::value::Editor;

/// The groups of a stream, by what they have read and by what they have pending.
#[derive(Clone, Default)]
pub struct GroupIndex {
    by_last_id: Chunks<(Id, Name)>,
    by_pending_id: Chunks<(Id, Name)>,
}

impl GroupIndex {
    pub fn of(groups: &Chunks<Group>, editor: &mut Editor) -> Self {
        let last_ids = groups.iter().map(|group| (group.progress.last_id, group.name.clone()));
        let pending_ids = groups
            .iter()
            .flat_map(|group| group.pending.iter().map(|it| (it.id, group.name.clone())));
        Self {
            by_last_id: Chunks::of(last_ids.collect(), editor),
            by_pending_id: Chunks::of(pending_ids.collect(), editor),
        }
    }

    pub fn estimated_bytes(&self) -> usize {
        (self.by_last_id.len() + self.by_pending_id.len()) * size_of::<(Id, Name)>()
    }

    /// How far the slowest group has read.
    pub fn lowest_last_id(&self) -> Option<Id> {
        self.by_last_id.first().map(|&(id, _)| id)
    }

    /// The groups in which an entry is pending, in the order of their names.
    pub fn holders(&self, id: Id) -> impl Iterator<Item = &Name> {
        let onward = self.by_pending_id.up_from(&(id, Name::default()));
        onward.take_while(move |&&(other, _)| other == id).map(|(_, name)| name)
    }

    /// Notes how far a group has read. [`GroupIndex::remove_progress`] comes before that changes.
    pub fn add_progress(&mut self, group: &Group, editor: &mut Editor) {
        self.by_last_id.insert((group.progress.last_id, group.name.clone()), editor);
    }

    pub fn remove_progress(&mut self, group: &Group, editor: &mut Editor) {
        self.by_last_id.remove(&(group.progress.last_id, group.name.clone()), editor);
    }

    pub fn add_pending(&mut self, group: &Group, id: Id, editor: &mut Editor) {
        self.by_pending_id.insert((id, group.name.clone()), editor);
    }

    pub fn remove_pending(&mut self, group: &Group, id: Id, editor: &mut Editor) {
        self.by_pending_id.remove(&(id, group.name.clone()), editor);
    }

    pub fn remove_group(&mut self, group: &Group, editor: &mut Editor) {
        self.remove_progress(group, editor);
        group.pending.iter().for_each(|pending| self.remove_pending(group, pending.id, editor));
    }
}
