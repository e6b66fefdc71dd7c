//! The addresses of the values that a path has matched, which share their beginnings.

use std::iter;
use std::ops::Range;

use crate::value::json::Step;

/// What each step of an address costs besides its name.
const STEP_BYTES: usize = 128;
const USUAL_LINKS: usize = 32;

/// The way to one value.
#[derive(Clone, Copy, Default)]
pub struct Trail {
    /// One more than the index of its last link, so that the root's is zero.
    end: usize,
    /// What following its address costs, as a number of bytes to scan.
    pub bytes: usize,
}

#[derive(Default)]
pub struct Trails {
    links: Vec<Link>,
    names: Vec<u8>,
}

/// A size of all the trails together.
#[derive(Clone, Copy)]
pub struct Extent {
    pub links: usize,
    pub name_bytes: usize,
}

struct Link {
    parent: Trail,
    turn: Turn,
}

enum Turn {
    Name(Range<usize>),
    Index(usize),
    Closed,
}

impl Trails {
    /// With no step, the trail has no address, and nor has any that goes on from it.
    pub fn extend(&mut self, parent: Trail, step: Option<Step<'_>>) -> Trail {
        if self.links.is_empty() {
            self.links.reserve(USUAL_LINKS);
            self.names.reserve(8 * USUAL_LINKS);
        }
        let start = self.names.len();
        let turn = match step {
            Some(Step::Name(name)) => {
                self.names.extend_from_slice(name);
                Turn::Name(start..self.names.len())
            }
            Some(Step::Index(index)) => Turn::Index(index),
            None => Turn::Closed,
        };
        self.links.push(Link { parent, turn });
        Trail { end: self.links.len(), bytes: parent.bytes + STEP_BYTES + self.names.len() - start }
    }

    pub fn exceeds(&self, limit: Extent) -> bool {
        self.links.len() > limit.links || self.names.len() > limit.name_bytes
    }

    pub fn address(&self, trail: Trail) -> Option<Vec<Step<'_>>> {
        let mut address: Vec<_> = self.steps_back(trail).collect::<Option<_>>()?;
        address.reverse();
        Some(address)
    }

    /// The length of its address.
    pub fn depth(&self, trail: Trail) -> Option<usize> {
        self.steps_back(trail).try_fold(0, |depth, step| step.map(|_| depth + 1))
    }

    fn steps_back(&self, trail: Trail) -> impl Iterator<Item = Option<Step<'_>>> {
        let last_link = |trail: Trail| self.links[..trail.end].last();
        let links = iter::successors(last_link(trail), move |link| last_link(link.parent));
        links.map(|link| match &link.turn {
            Turn::Name(name) => Some(Step::Name(&self.names[name.clone()])),
            Turn::Index(index) => Some(Step::Index(*index)),
            Turn::Closed => None,
        })
    }
}
