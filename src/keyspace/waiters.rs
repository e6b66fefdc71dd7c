//! What blocked clients want of a key, and whose turn it is when the key changes.
//!
//! Clients that want the same stand in one queue. If its first cannot be served, none of it can, so
//! a change costs nothing for the clients that it is of no use to.

use std::collections::{BTreeMap, BTreeSet};

use super::Keyspace;
use crate::value::stream::{Id, Name};
use crate::value::{Audience, ValueRef};

/// What a blocked command needs of a key in order to answer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Want {
    /// A list of at least this length.
    ListElements(usize),
    SortedSetMember,
    /// An entry that a stream's group has yet to deliver, or else word that the group has gone.
    Delivery {
        group: Name,
        /// A pending entry will do too, once it has been idle for this long.
        claim_after_ms: Option<u64>,
    },
    /// These sort last, so that a search can end at the first which is not met.
    EntryAfter(Id),
}

impl Want {
    /// Whether serving it takes from others what the client is given.
    pub fn consumes(&self) -> bool {
        !matches!(self, Self::EntryAfter(_))
    }

    /// The narrowest audience that it is part of.
    pub fn audience(&self) -> Audience {
        match self {
            Self::Delivery { group, .. } => Audience::Group(group.clone()),
            _ => Audience::Everyone,
        }
    }

    fn may_be_met_by(&self, value: Option<ValueRef<'_>>) -> bool {
        match (self, value) {
            (&Self::ListElements(count), Some(ValueRef::List(list))) => list.len() >= count,
            (Self::SortedSetMember, Some(ValueRef::SortedSet(_))) => true,
            (&Self::EntryAfter(id), Some(ValueRef::Stream(stream))) => {
                stream.entries().after(id).next().is_some()
            }
            (Self::Delivery { group, claim_after_ms }, Some(ValueRef::Stream(stream))) => {
                stream.group(group).is_none_or(|group| {
                    // If none is idle enough, running the command is how it learns when one will be.
                    (claim_after_ms.is_some() && group.pending_count() > 0)
                        || stream.entries().after(group.progress.last_id).next().is_some()
                })
            }
            (Self::Delivery { .. }, _) => true,
            _ => false,
        }
    }
}

/// The clients that are blocked on one key, as tickets, which order them by when they came.
#[derive(Default)]
pub(super) struct Queues(BTreeMap<Want, BTreeSet<u64>>);

impl Queues {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether any is answered when the key is deleted.
    pub fn awaits_removal(&self) -> bool {
        matches!(self.wants_from_group(Name::default()).next(), Some(Want::Delivery { .. }))
    }

    pub fn join(&mut self, want: &Want, ticket: u64) {
        self.0.entry(want.clone()).or_default().insert(ticket);
    }

    pub fn leave(&mut self, want: &Want, ticket: u64) {
        if let Some(tickets) = self.0.get_mut(want)
            && tickets.remove(&ticket)
            && tickets.is_empty()
        {
            self.0.remove(want);
        }
    }

    fn wants_from_group(&self, group: Name) -> impl Iterator<Item = &Want> {
        self.0.range(Want::Delivery { group, claim_after_ms: None }..).map(|(want, _)| want)
    }

    fn next_after(&self, want: &Want, ticket: u64) -> Option<Turn> {
        let &ticket = self.0.get(want)?.range(ticket + 1..).next()?;
        Some(Turn { ticket, want: want.clone() })
    }

    /// The first of each queue in `audience` that may have a use for `value`.
    fn firsts(&self, audience: &Audience, value: Option<ValueRef<'_>>) -> BTreeSet<Turn> {
        let is_met = |want: &&Want| want.may_be_met_by(value);
        let first = |want| self.next_after(want, 0);
        match audience {
            Audience::Nobody => BTreeSet::new(),
            Audience::Group(group) => {
                let wants = self.wants_from_group(group.clone());
                wants.take_while(|want| want.audience() == *audience).filter_map(first).collect()
            }
            Audience::Everyone => {
                let wants = self.0.keys().take_while(|want| want.consumes() || is_met(want));
                wants.filter(is_met).filter_map(first).collect()
            }
        }
    }
}

/// A client's place in a queue.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Turn {
    /// Above zero.
    pub ticket: u64,
    pub want: Want,
}

/// The queues that a change to a key may serve, merged into the order in which their clients came.
pub struct Line {
    database: usize,
    key: Vec<u8>,
    firsts: BTreeSet<Turn>,
}

impl Keyspace {
    /// Whether a key has changed in a way that may be of use to the clients that wait for it.
    #[inline]
    pub fn has_ready_key(&self) -> bool {
        self.observers.has_ready_key()
    }

    /// The line for the next such key.
    pub fn next_line(&mut self) -> Option<Line> {
        let (database, key) = self.observers.next_ready_key()?;
        let audience = self.observers.take_audience(database, &key);
        let mut line = Line { database, key, firsts: BTreeSet::new() };
        if let Some((queues, value)) = self.queues_and_value(&line) {
            line.firsts = queues.firsts(&audience, value);
        }
        Some(line)
    }

    /// Takes the first turn whose want the key may still meet. The rest of that queue is left out
    /// too, until [`Keyspace::pass_on`] is called.
    pub fn next_turn(&mut self, line: &mut Line) -> Option<Turn> {
        let (_, value) = self.queues_and_value(line)?;
        std::iter::from_fn(|| line.firsts.pop_first()).find(|turn| turn.want.may_be_met_by(value))
    }

    /// Lets in the next of the queue that `turn` is from.
    pub fn pass_on(&self, line: &mut Line, turn: &Turn) {
        let queues = self.observers.queues(line.database, &line.key);
        line.firsts.extend(queues.and_then(|queues| queues.next_after(&turn.want, turn.ticket)));
    }

    fn queues_and_value(&mut self, line: &Line) -> Option<(&Queues, Option<ValueRef<'_>>)> {
        let (_, place) = self.in_database(line.database, |keyspace| keyspace.locate(&line.key));
        let value = place.map(|place| self.databases[line.database].table().at(place).value());
        Some((self.observers.queues(line.database, &line.key)?, value))
    }
}
