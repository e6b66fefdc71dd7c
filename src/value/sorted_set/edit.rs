//! Changing a sorted set.

use std::ops::Range;

use super::{SortedSet, SortedSetBuilder, compact};
use crate::value::Edit;
use crate::value::edit::MAX_COMPACT_BYTES;

/// What an update did to its member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Added,
    Updated,
    Unchanged,
}

impl Edit<'_, SortedSet> {
    /// Leaves the compact form at once if `count` members could not fit it.
    pub fn reserve(&mut self, count: usize) {
        if count > self.editor.limits.zset_max_listpack_entries {
            self.make_big(count);
        }
    }

    /// Gives `member` the score, never NaN, that `decide` makes of its present one, if any.
    #[inline]
    pub fn update(
        &mut self,
        member: &[u8],
        decide: impl FnOnce(Option<f64>) -> Option<f64>,
    ) -> Outcome {
        let outcome = match self.value {
            SortedSet::Big(big) => big.update(self.editor, member, decide),
            SortedSet::Listpack(listpack) => {
                let found = compact::find(listpack.view(), member);
                let old = found.map(|(_, score)| score);
                match (decide(old).filter(|&score| Some(score) != old), found) {
                    (None, _) => Outcome::Unchanged,
                    (Some(score), Some((position, _))) => {
                        listpack.remove(position, 2);
                        compact::insert(listpack, member, score);
                        Outcome::Updated
                    }
                    (Some(score), None) => self.add(member, score),
                }
            }
        };
        self.editor.count_changes(usize::from(outcome != Outcome::Unchanged));
        outcome
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let removed = match self.value {
            SortedSet::Big(big) => big.remove(self.editor, member),
            SortedSet::Listpack(listpack) => compact::find(listpack.view(), member)
                .map(|(position, _)| listpack.remove(position, 2))
                .is_some(),
        };
        self.editor.count_changes(usize::from(removed));
        removed
    }

    /// Removes the members with these ranks, which must be within the set.
    pub fn remove_ranks(&mut self, ranks: Range<usize>) {
        self.editor.count_changes(ranks.len());
        match self.value {
            SortedSet::Big(big) => big.remove_ranks(self.editor, ranks),
            SortedSet::Listpack(listpack) => {
                listpack
                    .remove(compact::position_of(listpack.view(), ranks.start), ranks.len() * 2);
            }
        }
    }

    /// Adds a member that is not there, leaving the compact form if it does not fit.
    fn add(&mut self, member: &[u8], score: f64) -> Outcome {
        let (set, limits) = (self.value.view(), &self.editor.limits);
        if set.len() >= limits.zset_max_listpack_entries
            || member.len() > limits.zset_max_listpack_value
            || set.estimated_bytes() + member.len() > MAX_COMPACT_BYTES
        {
            self.make_big(set.len() + 1);
        }
        match self.value {
            SortedSet::Listpack(listpack) => compact::insert(listpack, member, score),
            SortedSet::Big(big) => return big.update(self.editor, member, |_| Some(score)),
        }
        Outcome::Added
    }

    #[cold]
    fn make_big(&mut self, capacity: usize) {
        if let SortedSet::Listpack(listpack) = self.value {
            let mut builder = SortedSetBuilder::new(self.editor, capacity);
            for (member, score) in compact::iter(listpack.view()) {
                builder.insert(&member.text(), score);
            }
            *self.value = SortedSet::Big(builder.finish_big());
        }
    }
}
