//! One set of commands, keys and channels that may be used together.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::{IndexMap, IndexSet};

use crate::engine::{Topic, glob};

const ANYTHING: &[u8] = b"*";

bitflags::bitflags! {
    /// What may be done to a key's contents. Learning its type or length takes neither.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct KeyAccess: u8 {
        const READ = 1 << 0;
        const WRITE = 1 << 1;
    }
}

/// Commands are known by their place in the table. The default value allows nothing.
#[derive(Clone, Default, PartialEq)]
pub struct Selector {
    /// Whether the commands start from `+@all` rather than `-@all`.
    pub starts_from_all: bool,
    /// The rules that came after that, for showing.
    pub command_rules: Vec<Vec<u8>>,
    /// The commands for which `starts_from_all` does not hold.
    exceptions: BTreeSet<usize>,
    /// The first arguments with which a command that is not allowed may still run, in lower case.
    first_arguments: BTreeMap<usize, BTreeSet<Vec<u8>>>,
    pub has_all_keys: bool,
    /// Globs, and what may be done to the keys that match each.
    pub keys: IndexMap<Vec<u8>, KeyAccess>,
    pub has_all_channels: bool,
    pub channels: IndexSet<Vec<u8>>,
}

impl Selector {
    pub(super) fn allowing_everything() -> Self {
        Self {
            starts_from_all: true,
            has_all_keys: true,
            has_all_channels: true,
            ..Self::default()
        }
    }

    pub fn set_all_commands(&mut self, is_allowed: bool) {
        self.starts_from_all = is_allowed;
        (self.command_rules, self.exceptions, self.first_arguments) = Default::default();
    }

    pub fn set_command(&mut self, command: usize, is_allowed: bool) {
        self.first_arguments.remove(&command);
        if is_allowed == self.starts_from_all {
            self.exceptions.remove(&command);
        } else {
            self.exceptions.insert(command);
        }
    }

    pub fn allow_first_argument(&mut self, command: usize, argument: &[u8]) {
        if !self.allows_command(command, Some(argument)) {
            self.first_arguments.entry(command).or_default().insert(argument.to_ascii_lowercase());
        }
    }

    pub(super) fn allows_everything(&self) -> bool {
        self.starts_from_all
            && self.exceptions.is_empty()
            && self.has_all_channels
            && self.allows_every_key(KeyAccess::all())
    }

    pub fn allows_command(&self, command: usize, first_argument: Option<&[u8]>) -> bool {
        self.starts_from_all != self.exceptions.contains(&command)
            || (self.first_arguments.get(&command).zip(first_argument))
                .is_some_and(|(allowed, given)| allowed.contains(&given.to_ascii_lowercase()))
    }

    pub fn allows_key(&self, key: &[u8], wanted: KeyAccess) -> bool {
        self.has_all_keys || self.patterns_for(wanted).any(|pattern| glob::matches(pattern, key))
    }

    pub fn allows_every_key(&self, wanted: KeyAccess) -> bool {
        self.has_all_keys || self.keys.get(ANYTHING).is_some_and(|access| access.contains(wanted))
    }

    /// A pattern may be subscribed to only if it is one of the selector's own.
    pub fn allows_channel(&self, topic: Topic, name: &[u8]) -> bool {
        self.has_all_channels
            || match topic {
                Topic::Pattern => self.channels.contains(name),
                _ => self.channels.iter().any(|pattern| glob::matches(pattern, name)),
            }
    }

    fn patterns_for(&self, wanted: KeyAccess) -> impl Iterator<Item = &[u8]> {
        let sufficient = self.keys.iter().filter(move |(_, access)| access.contains(wanted));
        sufficient.map(|(pattern, _)| &pattern[..])
    }
}
