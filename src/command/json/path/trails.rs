//! The addresses of the values that a path has matched, which share their beginnings.

use std::ops::Range;

use crate::value::json::Step;

/// What each step of an address costs besides its name.
const STEP_BYTES: usize = 128;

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

    pub fn address(&self, mut trail: Trail) -> Option<Vec<Step<'_>>> {
        let mut address = Vec::new();
        while let Some(Link { parent, turn }) = self.links[..trail.end].last() {
            address.push(match turn {
                Turn::Name(name) => Step::Name(&self.names[name.clone()]),
                Turn::Index(index) => Step::Index(*index),
                Turn::Closed => return None,
            });
            trail = *parent;
        }
        address.reverse();
        Some(address)
    }
}
