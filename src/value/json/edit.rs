//! Changing a document.

use std::mem;
use std::ops::Range;

use super::container::Container;
use super::node::Released;
use super::text::{MAX_TEXT_BYTES, SHORT_TEXT_BYTES, has_few_values, is_small};
use super::{Json, JsonRef, JsonType, Member, Number};
use crate::value::Edit;

/// One step of an address, which leads from a document's root to a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step<'a> {
    /// As [`quote`](super::quote) gives it.
    Name(&'a [u8]),
    Index(usize),
}

impl Step<'_> {
    fn position_in(self, container: &Container) -> usize {
        match self {
            Self::Name(name) => container.position_of(name).expect("there is a value"),
            Self::Index(index) => index,
        }
    }
}

/// A change to the value at an address.
pub struct Patch<'a> {
    pub address: Vec<Step<'a>>,
    pub change: &'a Change<'a>,
}

/// What to do to a value, which must be of a type that it applies to.
#[derive(Clone)]
pub enum Change<'a> {
    Replace(JsonRef<'a>),
    SetNumber(Number),
    /// Apply a merge patch of RFC 7396.
    Merge(JsonRef<'a>),
    /// Set a member of an object.
    Put(Member<'a>),
    RemoveMember(&'a [u8]),
    /// Insert elements into an array, before an index.
    Insert(usize, &'a [Member<'a>]),
    RemoveElements(Range<usize>),
    KeepElements(Range<usize>),
    /// Add a string to a string.
    Append(JsonRef<'a>),
}

impl Change<'_> {
    /// The most text that it brings into a document.
    pub fn added_bytes(&self) -> usize {
        match self {
            Self::Replace(value) | Self::Merge(value) | Self::Append(value) => value.text_len(),
            Self::Put(member) => member.text_len(),
            Self::Insert(_, elements) => elements.iter().map(|element| element.text_len()).sum(),
            Self::RemoveMember(_) | Self::RemoveElements(_) | Self::KeepElements(_) => 0,
            Self::SetNumber(_) => Number::MAX_TEXT_BYTES,
        }
    }
}

impl Edit<'_, Json> {
    /// The document, unless its key is only being made.
    pub fn existing(&self) -> Option<JsonRef<'_>> {
        Some(self.view()).filter(|document| document.text_len() > 0)
    }

    /// Changes the value at an address, where there must be one. The caller minds the limits.
    pub fn apply(&mut self, address: &[Step<'_>], change: &Change<'_>) {
        let mut released = Released::default();
        self.value.apply_at(address, change, &mut released);
        self.editor.count_changes(1);
        self.editor.count_displaced(released.shared_bytes);
    }

    /// The same for several values, of which none is another or lies inside one. Neighbours share
    /// the way there.
    pub fn apply_all<'a>(&mut self, mut patches: impl Iterator<Item = Patch<'a>>) {
        const MAX_AT_ONCE: usize = 1024;
        let mut released = Released::default();
        while let batch @ [_, ..] = &Vec::from_iter(patches.by_ref().take(MAX_AT_ONCE))[..] {
            self.value.apply_each(batch, 0, &mut released);
            self.editor.count_changes(batch.len());
        }
        self.editor.count_displaced(released.shared_bytes);
    }

    /// Runs `edit`, and undoes its changes if it fails.
    pub fn all_or_nothing<T, E>(
        &mut self,
        edit: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let (backup, tally) = (self.value.clone(), self.editor.tally);
        let outcome = edit(self);
        if outcome.is_err() {
            (*self.value, self.editor.tally) = (backup, tally);
            return outcome;
        }
        // What only the backup held is no cost to a snapshot.
        let mut released = Released::default();
        backup.release(&mut released);
        let displaced = &mut self.editor.tally.displaced_bytes;
        *displaced = displaced.saturating_sub(released.freed_bytes).max(tally.displaced_bytes);
        outcome
    }
}

impl Json {
    fn apply_at(&mut self, address: &[Step<'_>], change: &Change<'_>, released: &mut Released) {
        let [step, rest @ ..] = address else { return self.apply(change, released) };
        if let Self::Text(text) = self
            && change.added_bytes() <= MAX_TEXT_BYTES
            && has_few_values(text)
        {
            let old = JsonRef::Text(text).at(address).expect("there is a value").text();
            let start = old.as_ptr().addr() - text.as_ptr().addr();
            let range = start..start + old.len();
            let mut changed;
            let new = if let Change::Replace(value) = change {
                *value
            } else {
                changed = Self::Text(old.into());
                changed.apply(change, released);
                changed.view()
            };
            match new.text() {
                new if new.len() == range.len() => text[range].copy_from_slice(&new),
                new => *text = [&text[..range.start], &new, &text[range.end..]].concat(),
            }
            if !is_small(text) {
                *self = JsonRef::Text(text).into();
            }
            return;
        }
        self.open(released, &mut |container, released| {
            container.update(step.position_in(container), released, &mut |value, released| {
                value.apply_at(rest, change, released);
            });
        });
    }

    /// The first `depth` steps of every patch lead to this value.
    fn apply_each(&mut self, patches: &[Patch<'_>], depth: usize, released: &mut Released) {
        if let [Patch { address, change }] = patches {
            return self.apply_at(&address[depth..], change, released);
        }
        let groups = Vec::from_iter(patches.chunk_by(|a, b| a.address[depth] == b.address[depth]));
        self.open(released, &mut |container, released| {
            let steps = groups.iter().map(|group| group[0].address[depth]);
            let positions = Vec::from_iter(steps.map(|step| step.position_in(container)));
            container.update_each(&positions, released, &mut |group, value, released| {
                value.apply_each(groups[group], depth + 1, released);
            });
        });
    }

    fn apply(&mut self, change: &Change<'_>, released: &mut Released) {
        match *change {
            Change::Replace(value) => mem::replace(self, value.into()).release(released),
            Change::SetNumber(number) => {
                let Self::Text(text) = self else { unreachable!("a number is text") };
                text.clear();
                number.write(text);
            }
            Change::Merge(patch) => self.merge(patch, released),
            Change::Put(member) => self.open(released, &mut |it, freed| it.put(member, freed)),
            Change::RemoveMember(name) => {
                self.open(released, &mut |object, released| object.remove_member(name, released));
            }
            Change::Insert(index, new) => {
                self.open(released, &mut |array, released| array.insert(index, new, released));
            }
            Change::RemoveElements(ref range) => {
                self.open(released, &mut |array, released| array.remove(range.clone(), released));
            }
            Change::KeepElements(ref range) => self.open(released, &mut |array, released| {
                array.remove(range.end..array.len(), released);
                array.remove(0..range.start, released);
            }),
            Change::Append(suffix) => {
                let suffix = suffix.string().expect("the suffix is a string");
                self.open(released, &mut |string, released| string.append(&suffix, released));
            }
        }
    }

    fn merge(&mut self, patch: JsonRef<'_>, released: &mut Released) {
        if patch.json_type() != JsonType::Object {
            return self.apply(&Change::Replace(patch), released);
        }
        if self.view().json_type() != JsonType::Object {
            self.apply(&Change::Replace(JsonRef::EMPTY_OBJECT), released);
        }
        self.open(released, &mut |object, released| {
            for member @ Member { name, value: patch } in patch.members() {
                match patch.json_type() {
                    JsonType::Null => object.remove_member(name, released),
                    JsonType::Object => {
                        let position = object.position_of(name).unwrap_or_else(|| {
                            object.put(Member { name, value: JsonRef::NULL }, released);
                            object.len() - 1
                        });
                        object.update(position, released, &mut |it, freed| it.merge(patch, freed));
                    }
                    _ => object.put(member, released),
                }
            }
        });
    }

    /// Edits an array, an object or a string as a tree, and leaves it in the form that suits it.
    fn open(
        &mut self,
        released: &mut Released,
        edit: &mut dyn FnMut(&mut Container, &mut Released),
    ) {
        // A tree must shrink well past the limit, so that no value changes its form at each edit.
        let mut max_text_bytes = SHORT_TEXT_BYTES / 2;
        if let Self::Text(text) = self {
            (*self, max_text_bytes) = (Self::Tree(Container::from_text(text)), MAX_TEXT_BYTES);
        }
        let Self::Tree(container) = self else { unreachable!("it has just been made a tree") };
        edit(container, released);
        if container.text_len() <= max_text_bytes {
            let text = JsonRef::Tree(container).text().into_owned();
            if has_few_values(&text) {
                return mem::replace(self, Self::Text(text)).release(released);
            }
        }
        container.ensure_index();
    }
}
