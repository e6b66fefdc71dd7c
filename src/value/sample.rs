//! Fair random picks from a collection that is either compact or a table.

use std::collections::HashSet;
use std::{iter, ptr};

use fastrand::Rng;

use super::Item;
use super::table::Table;

/// A borrowed collection that members can be picked from, each as likely as any other.
pub trait Sample<'a>: Copy {
    type Member: Copy;

    fn population(self) -> usize;

    fn members(self) -> impl Iterator<Item = Self::Member>;

    fn member_at(self, index: usize) -> Option<Self::Member>;

    /// The table of the big encoding, if picking from that is quicker than a pass over the members.
    fn table(self) -> Option<&'a Table<Item>>;

    /// Whether an item of the table is a member.
    fn shows(self, _: &Item) -> bool {
        true
    }

    fn member_of(item: &'a Item) -> Self::Member;

    fn pick(self, random: &mut Rng) -> Option<Self::Member> {
        match self.table() {
            Some(table) => picks(self, table, random).next().map(Self::member_of),
            None => self.member_at(random.usize(..self.population().max(1))),
        }
    }

    /// Picks without end, so members repeat.
    fn pick_repeatedly(self, random: &mut Rng) -> impl Iterator<Item = Self::Member> {
        let mut listed = Vec::new();
        if self.table().is_none() {
            listed.reserve_exact(self.population());
            self.members().for_each(|member| listed.push(member));
        }
        iter::from_fn(move || random.choice(&listed).copied().or_else(|| self.pick(random)))
    }

    /// Visits `count` different members, or all if there are fewer.
    fn pick_distinct(self, count: usize, random: &mut Rng, mut visit: impl FnMut(Self::Member)) {
        match self.table() {
            // Few enough that most picks are new, and that a pass over all would cost more.
            Some(table) if count <= self.population() / 8 => {
                let mut seen = HashSet::with_capacity(count);
                let picks = picks(self, table, random);
                let distinct = picks.filter(|&item| seen.insert(ptr::from_ref(item)));
                distinct.take(count).map(Self::member_of).for_each(visit);
            }
            _ => {
                let mut selection = Selection::new(count, self.population());
                let mut members = self.members();
                for _ in 0..count.min(self.population()) {
                    let skipped = (0..).take_while(|_| !selection.takes_next(random)).count();
                    members.nth(skipped).into_iter().for_each(&mut visit);
                }
            }
        }
    }
}

/// Picks members from a collection's table without end, unless it is empty.
fn picks<'a>(
    collection: impl Sample<'a>,
    table: &'a Table<Item>,
    random: &mut Rng,
) -> impl Iterator<Item = &'a Item> {
    let items = iter::from_fn(|| table.random(random)).map(|place| table.at(place));
    items.filter(move |item| collection.shows(item))
}

/// Chooses some members in one pass over them all, every subset being equally likely.
pub struct Selection {
    wanted: usize,
    left: usize,
}

impl Selection {
    pub fn new(wanted: usize, population: usize) -> Self {
        Self { wanted, left: population }
    }

    pub fn takes_next(&mut self, random: &mut Rng) -> bool {
        let chosen = random.usize(..self.left) < self.wanted;
        self.left -= 1;
        self.wanted -= usize::from(chosen);
        chosen
    }
}
