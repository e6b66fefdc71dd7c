//! A run of entries in one listpack, laid out as Redis does it.
//!
//! ```text
//! header: live count, deleted count, number of names, the names, 0
//! entry:  flags, time and sequence as offsets from the base ID, the fields, the count of all that
//! fields: only the values, if the names are the header's; else their number, and the pairs
//! ```
//!
//! A deleted entry stays, flagged, until the whole node goes. Only the live ones are surely in
//! order: `XSETID` can make room for an ID below that of a deleted one.

use std::iter;
use std::sync::Arc;

use perdura_storage_format::listpack::{Element, Iter, Listpack, ListpackRef, Position};

use super::Id;
use super::chunks::Keyed;
use crate::value::{Editor, Limits};

const DELETED: i64 = 1;
const SAME_NAMES: i64 = 2;
/// The flags, and the two halves of the ID.
const LEADING_ELEMENTS: usize = 3;

/// What a node and a new entry may each take, which keeps their sum far below a listpack's limit.
const MAX_BYTES: usize = 1 << 30;
const MAX_ELEMENT_OVERHEAD_BYTES: usize = 10;

/// Whether an entry can be stored, given the number of its names and values and their total length.
pub fn fits_in_node(elements: usize, bytes: usize) -> bool {
    bytes + elements * MAX_ELEMENT_OVERHEAD_BYTES <= MAX_BYTES
}

/// Some entries, of which one at least is live, and none of those is below `base_id`.
#[derive(Clone)]
pub struct Node {
    pub base_id: Id,
    listpack: Arc<Listpack>,
}

/// An entry of a stream.
#[derive(Clone)]
pub struct Entry<'a> {
    pub id: Id,
    pub field_count: usize,
    flags: i64,
    start: Position,
    end: Position,
    shared_names: Option<Iter<'a>>,
    own_elements: Iter<'a>,
}

/// A node whose header has been read.
#[derive(Clone, Copy)]
struct Layout<'a> {
    base_id: Id,
    listpack: ListpackRef<'a>,
    live: usize,
    deleted: usize,
    name_count: usize,
    names: Position,
    first_entry: Position,
}

impl<'a> Entry<'a> {
    /// Each name, followed by its value.
    pub fn elements(&self) -> impl Iterator<Item = Element<'a>> + use<'a> {
        let (mut names, mut own) = (self.shared_names.clone(), self.own_elements.clone());
        (0..2 * self.field_count).map_while(move |index| match &mut names {
            Some(names) if index % 2 == 0 => names.next(),
            _ => own.next(),
        })
    }

    fn is_live(&self) -> bool {
        self.flags & DELETED == 0
    }
}

#[inline(always)]
fn read_integer(elements: &mut Iter<'_>) -> Option<i64> {
    elements.next()?.as_integer()
}

fn read_count(elements: &mut Iter<'_>) -> Option<usize> {
    read_integer(elements)?.try_into().ok()
}

fn counter(count: usize) -> Element<'static> {
    Element::Integer(count as i64)
}

impl<'a> Layout<'a> {
    fn read(base_id: Id, listpack: ListpackRef<'a>) -> Option<Self> {
        let mut elements = listpack.iter();
        let (live, deleted) = (read_count(&mut elements)?, read_count(&mut elements)?);
        let (name_count, names) = (read_count(&mut elements)?, elements.position());
        let is_closed = elements.nth(name_count)? == Element::Integer(0);
        let first_entry = elements.position();
        is_closed.then_some(Self {
            base_id,
            listpack,
            live,
            deleted,
            name_count,
            names,
            first_entry,
        })
    }

    /// `None` at the end, and for a malformed entry.
    fn entry_at(self, start: Position) -> Option<Entry<'a>> {
        let mut elements = self.listpack.iter_from(start);
        let flags = read_integer(&mut elements)?;
        let id = Id::new(
            self.base_id.time_ms.wrapping_add_signed(read_integer(&mut elements)?),
            self.base_id.sequence.wrapping_add_signed(read_integer(&mut elements)?),
        );
        let shared_names = (flags & SAME_NAMES != 0).then(|| self.listpack.iter_from(self.names));
        let (field_count, stored, leading) = match shared_names {
            Some(_) => (self.name_count, self.name_count, LEADING_ELEMENTS),
            None => {
                read_count(&mut elements).map(|count| (count, 2 * count, LEADING_ELEMENTS + 1))?
            }
        };
        let own_elements = elements.clone();
        let is_closed = elements.nth(stored)? == counter(leading + stored);
        let end = elements.position();
        is_closed.then_some(Entry {
            id,
            field_count,
            flags,
            start,
            end,
            shared_names,
            own_elements,
        })
    }

    fn entry_before(self, end: Position) -> Option<Entry<'a>> {
        let last = self.listpack.previous(end).filter(|_| end > self.first_entry)?;
        let count = self.listpack.at(last).as_integer()?;
        self.entry_at((0..count).try_fold(last, |position, _| self.listpack.previous(position))?)
    }

    fn forward(self, mut position: Position) -> impl Iterator<Item = Entry<'a>> {
        iter::from_fn(move || self.entry_at(position).inspect(|entry| position = entry.end))
    }

    fn backward(self) -> impl Iterator<Item = Entry<'a>> {
        let mut position = self.listpack.end();
        iter::from_fn(move || self.entry_before(position).inspect(|entry| position = entry.start))
    }

    fn is_sound(self) -> bool {
        let (mut live, mut deleted, mut end, mut last_live) = (0, 0, self.first_entry, Id::ZERO);
        for entry in self.forward(self.first_entry) {
            let is_known = entry.flags & !(DELETED | SAME_NAMES) == 0;
            if !is_known || entry.field_count == 0 || entry.id <= last_live {
                return false;
            }
            end = entry.end;
            match entry.is_live() {
                true if entry.id < self.base_id => return false,
                true => (live, last_live) = (live + 1, entry.id),
                false => deleted += 1,
            }
        }
        (live, deleted, end) == (self.live, self.deleted, self.listpack.end())
    }
}

impl Keyed for Node {
    type Key = Id;

    fn key(&self) -> &Id {
        &self.base_id
    }
}

/// What becomes of an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Delete,
    Keep,
    /// Keep it and all after it.
    Stop,
}

impl Node {
    /// A node for entries like this one, which the caller goes on to append.
    pub(super) fn new<'f>(
        base_id: Id,
        fields: impl ExactSizeIterator<Item = (&'f [u8], &'f [u8])>,
        capacity: usize,
    ) -> Self {
        let mut listpack = Listpack::with_capacity(capacity);
        listpack.insert(Position::START, &[0, 0, fields.len()].map(counter));
        fields.for_each(|(name, _)| listpack.push_back(Element::Bytes(name)));
        listpack.push_back(counter(0));
        Self { base_id, listpack: Arc::new(listpack) }
    }

    /// Copies a node from a file, if its whole structure is sound. It may have no live entry.
    pub(super) fn validate(base_id: Id, listpack: ListpackRef<'_>) -> Option<Self> {
        let is_sound = listpack.as_bytes().len() < 3 * MAX_BYTES
            && Layout::read(base_id, listpack)?.is_sound();
        is_sound.then(|| Self { base_id, listpack: Arc::new(listpack.into()) })
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.listpack.view().as_bytes()
    }

    /// Drops the node, and returns the bytes that this frees.
    pub fn release(self) -> usize {
        Arc::into_inner(self.listpack).map_or(0, |listpack| listpack.capacity())
    }

    /// The number of live entries.
    pub(super) fn len(&self) -> usize {
        self.layout().live
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry<'_>> {
        let layout = self.layout();
        layout.forward(layout.first_entry).filter(Entry::is_live)
    }

    pub(super) fn entries_reversed(&self) -> impl Iterator<Item = Entry<'_>> {
        self.layout().backward().filter(Entry::is_live)
    }

    /// The ID of the entry that was appended last, live or not. No live entry is above it.
    pub(super) fn closing_id(&self) -> Id {
        self.layout().backward().next().map_or(self.base_id, |entry| entry.id)
    }

    pub(super) fn has_room(&self, field_bytes: usize, limits: &Limits) -> bool {
        let is_under = |amount, limit| limit == 0 || amount < limit;
        let (layout, bytes) = (self.layout(), self.as_bytes().len() + field_bytes);
        bytes < MAX_BYTES
            && is_under(bytes, limits.stream_node_max_bytes)
            && is_under(layout.live + layout.deleted, limits.stream_node_max_entries)
    }

    pub(super) fn append<'f>(
        &mut self,
        id: Id,
        fields: impl ExactSizeIterator<Item = (&'f [u8], &'f [u8])> + Clone,
        editor: &mut Editor,
    ) {
        let (Layout { base_id, listpack, live, name_count, names, .. }, count) =
            (self.layout(), fields.len());
        let mut name_pairs = fields.clone().zip(listpack.iter_from(names));
        let has_same_names = count == name_count
            && name_pairs.all(|((name, _), shared)| Element::Bytes(name) == shared);
        let leading = [
            if has_same_names { SAME_NAMES } else { 0 },
            id.time_ms.wrapping_sub(base_id.time_ms).cast_signed(),
            id.sequence.wrapping_sub(base_id.sequence).cast_signed(),
        ];
        let listpack = self.open(editor);
        leading.into_iter().for_each(|number| listpack.push_back(Element::Integer(number)));
        if has_same_names {
            fields.for_each(|(_, value)| listpack.push_back(Element::Bytes(value)));
            listpack.push_back(counter(LEADING_ELEMENTS + count));
        } else {
            listpack.push_back(counter(count));
            for (name, value) in fields {
                listpack.push_back(Element::Bytes(name));
                listpack.push_back(Element::Bytes(value));
            }
            listpack.push_back(counter(LEADING_ELEMENTS + 1 + 2 * count));
        }
        listpack.replace(Position::START, counter(live + 1));
    }

    /// Asks `judge` about each live entry in turn, and returns how many it has deleted.
    pub(super) fn delete_where(
        &mut self,
        editor: &mut Editor,
        mut judge: impl FnMut(Id) -> Verdict,
    ) -> usize {
        let Layout { live, deleted, first_entry: mut position, .. } = self.layout();
        let mut count = 0;
        loop {
            let entries = self.layout().forward(position).filter(Entry::is_live);
            let doomed = entries
                .map(|entry| (judge(entry.id), entry.start, entry.flags))
                .find(|&(verdict, ..)| verdict != Verdict::Keep);
            let Some((Verdict::Delete, start, flags)) = doomed else { break };
            self.open(editor).replace(start, Element::Integer(flags | DELETED));
            (position, count) = (start, count + 1);
        }
        if count > 0 {
            let listpack = self.open(editor);
            listpack.replace(listpack.view().skip(Position::START, 1), counter(deleted + count));
            listpack.replace(Position::START, counter(live - count));
        }
        count
    }

    /// Gives spare room back, once nothing more will be appended.
    pub(super) fn seal(&mut self) {
        if let Some(listpack) = Arc::get_mut(&mut self.listpack) {
            listpack.shrink_to_fit();
        }
    }

    /// Tells the editor if the node is about to be copied or dropped while a snapshot holds it.
    pub(super) fn count_if_shared(&self, editor: &mut Editor) {
        if Arc::strong_count(&self.listpack) > 1 {
            editor.count_displaced(self.listpack.capacity());
        }
    }

    fn open(&mut self, editor: &mut Editor) -> &mut Listpack {
        self.count_if_shared(editor);
        Arc::make_mut(&mut self.listpack)
    }

    fn layout(&self) -> Layout<'_> {
        Layout::read(self.base_id, self.listpack.view()).expect("a node is built or validated here")
    }
}
