//! Changing a hash, and moving it to the encoding that its fields need.

use perdura_storage_format::listpack::{Element, Listpack, Position};

use super::packed::{PAIR, Packed, TRIPLE, insert_triple};
use super::{BigHash, Field, Form, Hash, HashRef};
use crate::value::Edit;
use crate::value::edit::{MAX_COMPACT_BYTES, MAX_SPARE};

/// What writing a field does to its deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NewDeadline {
    Clear,
    Keep,
    At(u64),
}

impl NewDeadline {
    #[inline]
    pub(super) fn after(self, old_ms: Option<u64>) -> Option<u64> {
        match self {
            Self::Clear => None,
            Self::Keep => old_ms,
            Self::At(deadline_ms) => Some(deadline_ms),
        }
    }
}

impl From<Option<u64>> for NewDeadline {
    fn from(deadline_ms: Option<u64>) -> Self {
        deadline_ms.map_or(Self::Clear, Self::At)
    }
}

impl Edit<'_, Hash> {
    /// The hash without the fields that have expired.
    #[inline]
    pub fn view(&self) -> HashRef<'_> {
        self.value.view().as_of(self.now_ms)
    }

    /// Chooses the encoding for `count` fields that are about to be written.
    #[inline]
    pub fn prepare(&mut self, count: usize) {
        if count > self.editor.limits.hash_max_listpack_entries {
            self.move_to_table(count.min(MAX_SPARE));
        }
    }

    /// Writes a field, and returns whether it is new. An equal value counts as a change.
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8], deadline: NewDeadline) -> bool {
        self.editor.count_changes(1);
        self.editor.new_deadlines += usize::from(matches!(deadline, NewDeadline::At(_)));
        if let Form::Packed(packed) = self.value.view().form() {
            if name.len().max(value.len()) > self.editor.limits.hash_max_listpack_value
                || packed.size() + name.len() + value.len() > MAX_COMPACT_BYTES
            {
                self.move_to_table(1);
            } else if let NewDeadline::At(_) = deadline {
                self.allow_deadlines();
            }
        }
        let field = |deadline_ms| Field {
            name: Element::from_bytes(name),
            value: Element::from_bytes(value),
            deadline_ms,
        };
        match self.value {
            Hash::Table(big) => {
                big.expire_if_due(name, self.now_ms, self.editor);
                return big.set(name, value, deadline, self.editor);
            }
            Hash::Listpack(listpack) => {
                if let Some(position) = listpack.view().find(Element::Bytes(name), PAIR) {
                    replace_value(listpack, position, value);
                    return false;
                }
                let Field { name, value, .. } = field(None);
                listpack.insert(listpack.view().end(), &[name, value]);
            }
            Hash::ListpackWithDeadlines(listpack) => {
                if let Some((position, old)) = Packed::triples(listpack.view()).find(name) {
                    let deadline_ms = deadline.after(old.deadline_ms);
                    if deadline_ms == old.deadline_ms {
                        replace_value(listpack, position, value);
                    } else {
                        listpack.remove(position, TRIPLE);
                        insert_triple(listpack, field(deadline_ms));
                    }
                    return false;
                }
                insert_triple(listpack, field(deadline.after(None)));
            }
        }
        self.enforce_max_len();
        true
    }

    /// Removes a field, and returns whether it was there.
    #[inline]
    pub fn remove(&mut self, name: &[u8]) -> bool {
        let remove_packed = |listpack: &mut Listpack, stride| {
            let position = listpack.view().find(Element::Bytes(name), stride);
            position.map(|position| listpack.remove(position, stride)).is_some()
        };
        let removed = match self.value {
            Hash::Listpack(listpack) => remove_packed(listpack, PAIR),
            Hash::ListpackWithDeadlines(listpack) => remove_packed(listpack, TRIPLE),
            Hash::Table(big) => {
                big.expire_if_due(name, self.now_ms, self.editor);
                big.remove(name, self.editor)
            }
        };
        self.editor.count_changes(removed.into());
        removed
    }

    /// Gives a field a deadline or takes it away, and returns whether that counts as a change.
    pub fn set_deadline(&mut self, name: &[u8], deadline_ms: Option<u64>) -> bool {
        let changes = |old: Field<'_>| old.deadline_ms.or(deadline_ms).is_some();
        // Triples are searched only once, below.
        if !matches!(self.value, Hash::ListpackWithDeadlines(_))
            && !self.view().get(name).is_some_and(changes)
        {
            return false;
        }
        self.allow_deadlines();
        match self.value {
            Hash::Listpack(_) => unreachable!("the hash allows deadlines"),
            Hash::ListpackWithDeadlines(listpack) => {
                let found = Packed::triples(listpack.view()).find(name);
                let Some((position, old)) = found.filter(|&(_, old)| changes(old)) else {
                    return false;
                };
                let value = old.value.text().to_vec();
                let (name, value) = (Element::from_bytes(name), Element::from_bytes(&value));
                listpack.remove(position, TRIPLE);
                insert_triple(listpack, Field { name, value, deadline_ms });
            }
            Hash::Table(big) => big.set_deadline(name, deadline_ms, self.editor),
        }
        self.editor.count_changes(1);
        self.editor.new_deadlines += usize::from(deadline_ms.is_some());
        true
    }

    /// Removes up to `limit` fields whose deadline is before `now_ms`, earliest first.
    pub fn remove_due(&mut self, now_ms: u64, limit: usize, mut removed: impl FnMut(&[u8])) {
        let count = match self.value {
            Hash::Listpack(_) => 0,
            Hash::ListpackWithDeadlines(listpack) => {
                let is_due = |field: &Field<'_>| field.deadline_ms.is_some_and(|ms| ms < now_ms);
                let due = Packed::triples(listpack.view()).fields().take_while(is_due).take(limit);
                let count = due.inspect(|field| removed(&field.name.text())).count();
                listpack.remove(Position::START, count * TRIPLE);
                count
            }
            Hash::Table(big) => big.remove_due(now_ms, limit, removed, self.editor),
        };
        self.editor.count_changes(count);
    }

    fn allow_deadlines(&mut self) {
        if let Hash::Listpack(listpack) = self.value {
            *self.value = Hash::ListpackWithDeadlines(Packed::pairs(listpack.view()).to_triples());
        }
    }

    #[inline]
    pub(super) fn enforce_max_len(&mut self) {
        if self.value.view().len() > self.editor.limits.hash_max_listpack_entries {
            self.move_to_table(0);
        }
    }

    #[cold]
    fn move_to_table(&mut self, spare: usize) {
        let Form::Packed(packed) = self.value.view().form() else { return };
        let mut big = BigHash::with_capacity(packed.len() + spare, self.editor);
        for Field { name, value, deadline_ms } in packed.fields() {
            big.set(&name.text(), &value.text(), deadline_ms.into(), self.editor);
        }
        *self.value = Hash::Table(big);
    }
}

fn replace_value(listpack: &mut Listpack, field: Position, value: &[u8]) {
    listpack.replace(listpack.view().skip(field, 1), Element::from_bytes(value));
}
