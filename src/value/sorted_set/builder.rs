//! Making a whole sorted set at once: from a file, or as the result of a command.

use perdura_storage_format::listpack::{Listpack, ListpackRef};
use xxhash_rust::xxh3::xxh3_64;

use super::big::{new_item, score_of};
use super::{BigSortedSet, SortedSet, compact, weight};
use crate::value::edit::MAX_COMPACT_BYTES;
use crate::value::table::Table;
use crate::value::tree::Tree;
use crate::value::{Editor, Item, Limits};

/// Gathers members in any order, and sorts them once at the end. No score may be NaN.
pub struct SortedSetBuilder {
    table: Table<Item>,
    limits: Limits,
}

impl SortedSetBuilder {
    pub fn new(editor: &mut Editor, capacity: usize) -> Self {
        Self { table: editor.new_table(capacity), limits: editor.limits }
    }

    /// Returns false, and keeps the first score, if the member is there already.
    pub fn insert(&mut self, member: &[u8], score: f64) -> bool {
        self.merge(member, score, |first| first)
    }

    /// Adds a member or, if it is there, lets `combine` change its score. Tells whether it is new.
    pub fn merge(&mut self, member: &[u8], score: f64, combine: impl FnOnce(f64) -> f64) -> bool {
        let hash = self.table.hash(member);
        let Some(place) = self.table.find(hash, member) else {
            self.table.insert_new(hash, new_item(member, score));
            return true;
        };
        // The table is the sole holder, so overwriting cannot be refused.
        self.table
            .update(place, |item| item.overwrite(b"", Some(combine(score_of(item)).to_bits())));
        false
    }

    /// The set, in its compact form if that is within the limits.
    pub fn finish(self) -> SortedSet {
        let is_short = |item: &Item| item.name().len() <= self.limits.zset_max_listpack_value;
        let fits = self.table.len() <= self.limits.zset_max_listpack_entries
            && self.table.iter().all(is_short)
            && self.table.iter().map(Item::size).sum::<usize>() <= MAX_COMPACT_BYTES;
        if !fits {
            return SortedSet::Big(self.finish_big());
        }
        let mut listpack = Listpack::new();
        for (_, item) in self.sorted() {
            let end = listpack.view().end();
            compact::insert_at(&mut listpack, end, item.name(), score_of(&item));
        }
        SortedSet::Listpack(listpack)
    }

    pub fn finish_big(self) -> BigSortedSet {
        BigSortedSet { tree: Tree::from_sorted(self.sorted()), table: self.table }
    }

    fn sorted(&self) -> Vec<(u64, Item)> {
        let mut entries = Vec::with_capacity(self.table.len());
        entries.extend(self.table.iter().map(|item| (weight(score_of(item)), item.clone())));
        entries.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.name().cmp(b.1.name())));
        entries
    }
}

impl SortedSet {
    /// Adopts a well-formed listpack from outside, rebuilding it if it is over the limits or out
    /// of order. Gives `None` if a member is repeated, or lacks a score that is a number.
    pub fn from_listpack(listpack: Listpack, editor: &mut Editor) -> Option<Self> {
        let view = listpack.view();
        match fitness(view, &editor.limits)? {
            Fitness::Fit => return Some(Self::Listpack(listpack)),
            Fitness::Misspelled => return Some(Self::Listpack(compact::respell(view))),
            Fitness::Unfit => {}
        }
        let mut builder = SortedSetBuilder::new(editor, view.len() / 2);
        let distinct =
            compact::iter(view).all(|(member, score)| builder.insert(&member.text(), score));
        distinct.then(|| builder.finish())
    }
}

/// Whether a listpack can be kept.
enum Fitness {
    /// It is small, in order, and surely free of repeats.
    Fit,
    /// It is fit but for how some score is spelled.
    Misspelled,
    Unfit,
}

/// `None` for a bad score.
fn fitness(listpack: ListpackRef<'_>, limits: &Limits) -> Option<Fitness> {
    let mut is_well_spelled = true;
    let mut hashes = Vec::with_capacity(listpack.len() / 2);
    let (mut elements, mut previous, mut ordered) = (listpack.iter(), None, true);
    while let Some(member) = elements.next() {
        let text = elements.next()?;
        let (score, name) = (compact::parse_score(text)?, member.text());
        is_well_spelled &= compact::is_spelled_as_reply(text, score);
        hashes.push(xxh3_64(&name));
        if let Some((last_score, last_name)) = previous.replace((score, name)) {
            ordered &= (last_score, &*last_name) < (score, &*name);
        }
    }
    hashes.sort_unstable();
    let small = hashes.len() <= limits.zset_max_listpack_entries
        && listpack.as_bytes().len() <= MAX_COMPACT_BYTES;
    Some(match small && ordered && hashes.is_sorted_by(|a, b| a < b) {
        true if is_well_spelled => Fitness::Fit,
        true => Fitness::Misspelled,
        false => Fitness::Unfit,
    })
}
