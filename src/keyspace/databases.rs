//! The numbered databases, and their totals, which take no pass over them however many there are.

use std::ops::{Deref, Index, IndexMut};

use super::Database;

/// A deadline, and the database that has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Due {
    pub deadline_ms: u64,
    pub database: usize,
}

/// What some databases come to together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Totals {
    pub keys: usize,
    pub keys_with_deadline: usize,
    pub stale_values: usize,
    /// Of a key or a hash field.
    pub next_due: Option<Due>,
    pub oldest_stale: Option<Due>,
    /// The first database that a snapshot has yet to finish.
    pub next_to_walk: Option<usize>,
}

/// Every database. Borrowing one to change it is all that it takes to keep the totals true.
pub(super) struct Databases {
    all: Vec<Database>,
    /// The last to be borrowed so. It is left out of the tree, and asked directly.
    open: usize,
    /// A binary tree with its root at 1, and a leaf for each database from `all.len()` on.
    tree: Vec<Totals>,
}

impl Totals {
    fn of(number: usize, database: &Database) -> Self {
        let due = |deadline_ms| Due { deadline_ms, database: number };
        Self {
            keys: database.len(),
            keys_with_deadline: database.census().keys_with_deadline,
            stale_values: database.stale_len(),
            next_due: database.next_due().map(due),
            oldest_stale: database.stale.as_deref().and_then(Database::next_due).map(due),
            next_to_walk: database.walk.map(|_| number),
        }
    }

    fn and(self, other: Self) -> Self {
        Self {
            keys: self.keys + other.keys,
            keys_with_deadline: self.keys_with_deadline + other.keys_with_deadline,
            stale_values: self.stale_values + other.stale_values,
            next_due: least(self.next_due, other.next_due),
            oldest_stale: least(self.oldest_stale, other.oldest_stale),
            next_to_walk: least(self.next_to_walk, other.next_to_walk),
        }
    }
}

fn least<T: Ord>(one: Option<T>, other: Option<T>) -> Option<T> {
    one.into_iter().chain(other).min()
}

impl Databases {
    /// There is at least one, and all are empty.
    pub fn new(all: Vec<Database>) -> Self {
        Self { tree: vec![Totals::default(); 2 * all.len()], open: 0, all }
    }

    #[inline]
    pub fn totals(&self) -> Totals {
        self.tree[1].and(self.open_totals())
    }

    /// Picks a database, each as often as its share of `weight`, which is one of the sums.
    pub fn pick(
        &self,
        random: &mut fastrand::Rng,
        weight: impl Fn(Totals) -> usize,
    ) -> Option<usize> {
        let total = Some(weight(self.totals())).filter(|&total| total > 0)?;
        Some(self.at_rank(random.usize(..total), weight))
    }

    /// A database that holds a key or a stale value.
    pub fn any_filled(&self) -> Option<usize> {
        let weight = |totals: Totals| totals.keys + totals.stale_values;
        (weight(self.totals()) > 0).then(|| self.at_rank(0, weight))
    }

    pub fn swap(&mut self, first: usize, second: usize) {
        self.all.swap(first, second);
        self.recount(first);
        self.recount(second);
    }

    pub fn into_vec(self) -> Vec<Database> {
        self.all
    }

    /// The database that holds the unit of `weight` with this rank, the open one's coming first.
    fn at_rank(&self, rank: usize, weight: impl Fn(Totals) -> usize) -> usize {
        let Some(mut rank) = rank.checked_sub(weight(self.open_totals())) else { return self.open };
        let mut node = 1;
        while node < self.all.len() {
            node *= 2;
            if let Some(beyond) = rank.checked_sub(weight(self.tree[node])) {
                (node, rank) = (node + 1, beyond);
            }
        }
        node - self.all.len()
    }

    #[inline]
    fn open_totals(&self) -> Totals {
        Totals::of(self.open, &self.all[self.open])
    }

    #[cold]
    fn open(&mut self, number: usize) {
        let closed = std::mem::replace(&mut self.open, number);
        self.recount(closed);
        self.recount(number);
    }

    fn recount(&mut self, number: usize) {
        let mut node = self.all.len() + number;
        self.tree[node] = match number == self.open {
            true => Totals::default(),
            false => Totals::of(number, &self.all[number]),
        };
        while node > 1 {
            node /= 2;
            self.tree[node] = self.tree[2 * node].and(self.tree[2 * node + 1]);
        }
    }
}

impl Deref for Databases {
    type Target = [Database];

    #[inline]
    fn deref(&self) -> &[Database] {
        &self.all
    }
}

impl Index<usize> for Databases {
    type Output = Database;

    #[inline]
    fn index(&self, number: usize) -> &Database {
        &self.all[number]
    }
}

impl IndexMut<usize> for Databases {
    #[inline]
    fn index_mut(&mut self, number: usize) -> &mut Database {
        if number != self.open {
            self.open(number);
        }
        &mut self.all[number]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyspace::Entry;
    use crate::value::{Editor, Limits, Str};

    #[test]
    fn the_totals_follow_every_change() {
        let (mut editor, mut random) =
            (Editor::for_tests(Limits::default()), fastrand::Rng::with_seed(1));
        for count in [1, 2, 7, 16] {
            let mut databases =
                Databases::new((0..count).map(|_| Database::new(editor.new_table(0))).collect());
            for step in 0..500_u32 {
                let (number, key) = (random.usize(..count), step.to_le_bytes());
                match (random.u8(..8), databases[number].next_to_expire()) {
                    (0, _) => databases.swap(number, random.usize(..count)),
                    (1, _) => databases[number] = Database::new(editor.new_table(0)),
                    (2, Some(place)) => drop(databases[number].remove(place)),
                    _ => {
                        let deadline = random.bool().then(|| random.u64(1..1000));
                        let entry = Entry::new(&key, Str::default().into(), deadline);
                        databases[number].insert_new(editor.hasher().hash(&key), entry);
                    }
                }
                let each = databases.iter().enumerate().map(|(number, it)| Totals::of(number, it));
                assert_eq!(databases.totals(), each.fold(Totals::default(), Totals::and));
                let picked = databases.pick(&mut random, |totals| totals.keys);
                let picked_keys = picked.map(|number| databases[number].len());
                assert_eq!(picked_keys.is_some_and(|keys| keys > 0), databases.totals().keys > 0);
            }
        }
    }
}
