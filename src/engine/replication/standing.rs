//! What a Perdura replica tells its primary of itself, as the value of `REPLCONF perdura`.

use std::fmt;

use perdura_storage_format::replication::{Group, Node, Term};

use crate::engine::Engine;

/// What a primary needs in order to judge whether it may lead a replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    pub node: Node,
    /// It agrees to have its data replaced with any other.
    pub has_consent: bool,
    /// It wants to be a member.
    pub is_candidate: bool,
    /// It is a member as far as it knows, and so may be promoted.
    pub is_fit: bool,
    pub allegiance: Option<Allegiance>,
}

/// The latest primary that a node knows its group to have had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Allegiance {
    pub group: u64,
    pub term: Term,
    pub leader: u64,
}

impl Standing {
    /// Both views of the group, if the replica is of this one.
    pub fn allegiance_to(self, group: Option<&Group>) -> Option<(&Group, Allegiance)> {
        group.zip(self.allegiance).filter(|(own, its)| own.id == its.group)
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let words = str::from_utf8(text).ok()?.split(' ').take(9);
        let numbers: Vec<u64> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
        let (&[id, incarnation, consent, candidate, fit], rest) = numbers.split_first_chunk()?;
        let allegiance = rest.first_chunk().map(|&[group, drops, promotions, leader]| Allegiance {
            group,
            term: Term { drops, promotions },
            leader,
        });
        let [has_consent, is_candidate, is_fit] = [consent, candidate, fit].map(|flag| flag != 0);
        Some(Self { node: Node { id, incarnation }, has_consent, is_candidate, is_fit, allegiance })
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Node { id, incarnation } = self.node;
        let [consent, candidate, fit] =
            [self.has_consent, self.is_candidate, self.is_fit].map(u8::from);
        write!(out, "{id} {incarnation} {consent} {candidate} {fit}")?;
        self.allegiance.iter().try_for_each(|Allegiance { group, term, leader }| {
            write!(out, " {group} {} {} {leader}", term.drops, term.promotions)
        })
    }
}

impl Engine {
    pub fn standing(&self) -> Standing {
        let (state, settings) = (&self.replication.state, &self.settings);
        let has_consent = state.primary.as_ref().is_some_and(|primary| primary.has_consent);
        Standing {
            node: self.replication.node(),
            has_consent: (has_consent || !settings.replica_protect_data) && !self.is_bound(),
            is_candidate: settings.synchronous_replication && self.replication.stop.is_none(),
            is_fit: self.is_fit(),
            allegiance: state.group.as_ref().map(|group| Allegiance {
                group: group.id,
                term: group.term,
                leader: group.leader,
            }),
        }
    }

    /// Whether this server has been one of several in a group. Sentinel sends `REPLICAOF` by itself,
    /// even for a primary that has lost its disk, so it then takes `FORCE` to replace the data.
    pub(super) fn is_bound(&self) -> bool {
        let group = self.replication.group();
        group.is_some_and(|group| !group.members.is_empty() || group.term != Term::default())
    }

    /// Whether this server is a member, and so has every write that was acknowledged.
    pub fn is_fit(&self) -> bool {
        let mut members = self.replication.group().into_iter().flat_map(|group| &group.members);
        members.any(|member| member.node == self.replication.node() && !member.is_joining)
    }

    /// What Sentinel is told. With 0 it does not promote this replica.
    pub fn replica_priority(&self) -> u64 {
        let has_never_synced = self.journal.stream_offset() == 0
            && self.replication.state.primary.as_ref().is_none_or(|primary| primary.has_consent);
        let is_unfit = self.settings.synchronous_replication && !self.is_fit();
        if has_never_synced || is_unfit { 0 } else { self.settings.replica_priority }
    }
}
