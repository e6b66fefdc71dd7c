//! Changing a set, and moving it to the encoding that its members need.

use perdura_storage_format::intset::IntsetRef;
use perdura_storage_format::listpack::{Element, Listpack};
use xxhash_rust::xxh3::xxh3_64;

use super::Set;
use crate::value::edit::{MAX_COMPACT_BYTES, MAX_SPARE};
use crate::value::sample::Selection;
use crate::value::{Edit, Item, Limits};

/// One bit for each hash of the members that a set has been given.
#[derive(Default)]
pub struct Seen([u64; 32]);

impl Seen {
    /// Returns whether it may have seen the member before.
    fn note(&mut self, member: Element<'_>) -> bool {
        let hash = match member.as_integer() {
            Some(integer) => xxh3_64(&integer.to_le_bytes()),
            None => xxh3_64(&member.text()),
        };
        let (index, bit) = ((hash / 64) as usize % self.0.len(), 1 << (hash % 64));
        let was_set = self.0[index] & bit != 0;
        self.0[index] |= bit;
        was_set
    }
}

impl Edit<'_, Set> {
    /// Chooses the encoding for `count` members that are about to be added, starting with `first`.
    pub fn prepare(&mut self, first: Element<'_>, count: usize) {
        if self.view().is_empty()
            && (first.as_integer().is_none() || count > self.max_len(&self.editor.limits))
        {
            *self.value = Set::Listpack(Listpack::new());
        }
        if count > self.max_len(&self.editor.limits) {
            self.move_to_table(count.min(MAX_SPARE));
        }
    }

    /// Makes room in an empty set for about `expected` members, of which `least` are certain.
    pub fn reserve(&mut self, least: usize, expected: usize) {
        if self.editor.limits.is_big_set(least) {
            self.move_to_table(expected);
        }
    }

    /// Adds a member, and returns whether it is new.
    #[inline]
    pub fn insert(&mut self, member: Element<'_>) -> bool {
        self.insert_unless_found(member, true)
    }

    /// Like [`Self::insert`], for a set that was empty when `seen` was, and has all its members
    /// from here. Filling a listpack then takes no search for each.
    pub fn insert_noting(&mut self, member: Element<'_>, seen: &mut Seen) -> bool {
        let may_be_member = matches!(self.value, Set::Table(_)) || seen.note(member);
        self.insert_unless_found(member, may_be_member)
    }

    #[inline]
    fn insert_unless_found(&mut self, member: Element<'_>, may_be_member: bool) -> bool {
        let limits = &self.editor.limits;
        match self.value {
            Set::Table(table) => {
                let name = member.text();
                let hash = table.hash(&name);
                if table.find(hash, &name).is_some() {
                    return false;
                }
                self.editor.edit(table).insert_new(hash, Item::new(&name, &[], None));
            }
            Set::Intset(intset) => {
                let Some(value) = member.as_integer() else {
                    match to_listpack(intset.view(), limits) {
                        Some(listpack) => *self.value = Set::Listpack(listpack),
                        None => self.move_to_table(1),
                    }
                    return self.insert(member);
                };
                if !intset.insert(value) {
                    return false;
                }
                if intset.view().len() > self.max_len(limits) {
                    self.move_to_table(0);
                }
            }
            Set::Listpack(listpack) => {
                let view = listpack.view();
                if may_be_member && view.find(member, 1).is_some() {
                    return false;
                }
                if view.len() >= limits.set_max_listpack_entries
                    || member.len() > limits.set_max_listpack_value
                    || view.as_bytes().len() + member.len() > MAX_COMPACT_BYTES
                {
                    self.move_to_table(1);
                    return self.insert(member);
                }
                listpack.push_back(member.as_integer().map_or(member, Element::Integer));
            }
        }
        self.editor.count_changes(1);
        true
    }

    /// Removes a member, and returns whether it was one.
    #[inline]
    pub fn remove(&mut self, member: Element<'_>) -> bool {
        let removed = match self.value {
            Set::Intset(intset) => member.as_integer().is_some_and(|value| intset.remove(value)),
            Set::Listpack(listpack) => {
                let position = listpack.view().find(member, 1);
                position.map(|position| listpack.remove(position, 1)).is_some()
            }
            Set::Table(table) => {
                let name = member.text();
                let Some(place) = table.find(table.hash(&name), &name) else { return false };
                let item = self.editor.edit(table).remove(place);
                self.editor.retire(item);
                true
            }
        };
        self.editor.count_changes(removed.into());
        removed
    }

    /// Removes `count` members chosen at random, or as many as there are.
    pub fn pop(&mut self, count: usize, mut popped: impl FnMut(Element<'_>)) {
        let len = self.view().len();
        let count = count.min(len);
        let random = &mut self.editor.random;
        match self.value {
            Set::Intset(intset) => {
                for left in (len - count + 1..=len).rev() {
                    let value = intset.view().get(random.usize(..left)).expect("a rank below len");
                    popped(Element::Integer(value));
                    intset.remove(value);
                }
            }
            Set::Listpack(listpack) => {
                let mut selection = Selection::new(count, len);
                listpack.retain(|member| {
                    let chosen = selection.takes_next(random);
                    if chosen {
                        popped(member);
                    }
                    !chosen
                });
            }
            Set::Table(table) => {
                for _ in 0..count {
                    let place = table.random(&mut self.editor.random).expect("count is below len");
                    let item = self.editor.edit(table).remove(place);
                    popped(Element::Bytes(item.name()));
                    self.editor.retire(item);
                }
            }
        }
        self.editor.count_changes(count);
    }

    #[cold]
    fn move_to_table(&mut self, spare: usize) {
        *self.value = Set::Table(self.value.view().to_table(spare, self.editor));
    }
}

impl Limits {
    /// Whether this many members are too many for a compact set, whatever they are.
    pub fn is_big_set(&self, members: usize) -> bool {
        members > self.set_max_intset_entries.max(self.set_max_listpack_entries)
    }
}

/// The members as a listpack, if they are within its limits.
fn to_listpack(intset: IntsetRef<'_>, limits: &Limits) -> Option<Listpack> {
    let members = || intset.iter().map(Element::Integer);
    let fits = intset.len() < limits.set_max_listpack_entries
        && intset.as_bytes().len() <= MAX_COMPACT_BYTES / 2
        && members().all(|member| member.len() <= limits.set_max_listpack_value);
    fits.then(|| members().collect())
}
