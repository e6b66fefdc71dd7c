//! Finding a request's row in the table.

use std::ops::Range;

use super::flags::{Category, Flag};
use super::keys::Start;
use super::{Command, Family, left_out};
use crate::command::arguments::Arguments;
use crate::engine::{Demands, Renames};
use crate::protocol::Request;
use crate::protocol::error::{Error, QUOTED_BYTES, Result};

const BUCKETS: usize = 2048;
const EMPTY: u16 = u16::MAX;
const MAX_NAME_LENGTH: usize = 32;

/// A command or subcommand, with what follows from its place in the table.
pub struct Listed {
    pub command: &'static Command,
    pub family: &'static Family,
    /// Its place among [`Table::rows`].
    pub index: usize,
    /// The first word of its name, in upper case, as it is logged.
    pub logged_name: String,
    /// Bits of [`Category`].
    pub categories: u32,
    /// What its flags ask of the server.
    pub demands: Demands,
    pub is_subcommand: bool,
    /// Whether the word after the name is a key.
    pub starts_with_key: bool,
    pub takes_several_keys: bool,
    subcommands: Range<usize>,
}

/// Every command, by name and by place.
pub struct Table {
    rows: Vec<Listed>,
    /// Indexes of top-level commands, open-addressed by name.
    buckets: [u16; BUCKETS],
}

impl Listed {
    fn new(command: &'static Command, family: &'static Family, index: usize) -> Self {
        let scripting = family.category == Some(Category::Scripting);
        let implied = [
            (command.has(Flag::Write), Category::Write),
            (command.has(Flag::ReadOnly) && !scripting, Category::Read),
            (command.has(Flag::Admin), Category::Admin),
            (command.has(Flag::Admin), Category::Dangerous),
            (command.has(Flag::PubSub), Category::PubSub),
            (command.has(Flag::Blocking), Category::Blocking),
            (command.has(Flag::Fast), Category::Fast),
            (!command.has(Flag::Fast), Category::Slow),
        ];
        let implied =
            implied.into_iter().filter_map(|(applies, category)| applies.then_some(category));
        let own = family.category.filter(|_| command.subcommands.is_empty() || command.arity == -1);
        let (first_word, _) = command.name.split_once('|').unwrap_or((command.name, ""));
        Self {
            command,
            family,
            index,
            logged_name: first_word.to_uppercase(),
            categories: command.categories | Category::bits(&Vec::from_iter(implied.chain(own))),
            demands: demands_of(command),
            is_subcommand: first_word != command.name,
            starts_with_key: command.keys.iter().any(|keys| matches!(keys.start, Start::At(1))),
            takes_several_keys: command.keys.len() > 1
                || command.keys.iter().any(|keys| !keys.is_single()),
            subcommands: index + 1..index + 1 + command.subcommands.len(),
        }
    }

    pub fn category_names(&self) -> impl Iterator<Item = &'static str> {
        let is_member = |category| self.categories & Category::bits(&[category]) != 0;
        Category::ALL
            .iter()
            .filter_map(move |&(category, name)| is_member(category).then_some(name))
    }

    /// The field or member that a request most likely looks up. It only guides prefetching.
    #[inline]
    pub fn likely_member<'a>(&self, request: Request<'a>) -> Option<&'a [u8]> {
        match self.family.category {
            Some(Category::Hash | Category::Set) => request.get(2),
            Some(Category::SortedSet) => request.iter().skip(2).next_back(),
            _ => None,
        }
    }

    /// The words of a request that come after its name.
    #[inline]
    pub fn arguments<'a>(&self, request: Request<'a>) -> Arguments<'a> {
        Arguments::new(self.command.name, request, 1 + usize::from(self.is_subcommand))
    }
}

impl Table {
    pub fn new(families: &[&'static Family]) -> Self {
        let mut table = Self { rows: Vec::new(), buckets: [EMPTY; BUCKETS] };
        for &family in families {
            for command in family.commands {
                let mut bucket = bucket_of(command.name.as_bytes());
                while table.buckets[bucket] != EMPTY {
                    bucket = (bucket + 1) % BUCKETS;
                }
                table.buckets[bucket] = table.rows.len() as u16;
                for command in [command].into_iter().chain(command.subcommands) {
                    table.rows.push(Listed::new(command, family, table.rows.len()));
                }
            }
        }
        table
    }

    /// Every command, each followed by its subcommands.
    pub fn rows(&self) -> &[Listed] {
        &self.rows
    }

    pub fn subcommands(&self, parent: &Listed) -> &[Listed] {
        &self.rows[parent.subcommands.clone()]
    }

    /// The top-level command of this name, in any case.
    #[inline]
    pub fn find(&self, name: &[u8]) -> Option<&Listed> {
        if name.len() > MAX_NAME_LENGTH {
            return None;
        }
        let mut bucket = bucket_of(name);
        loop {
            let listed = self.rows.get(usize::from(self.buckets[bucket]))?;
            if listed.command.name.as_bytes().eq_ignore_ascii_case(name) {
                return Some(listed);
            }
            bucket = (bucket + 1) % BUCKETS;
        }
    }

    /// The top-level command that clients know by this name.
    #[inline]
    pub fn find_renamed(&self, renames: &Renames, name: &[u8]) -> Option<&Listed> {
        if renames.is_empty() {
            return self.find(name);
        }
        match renames.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
            Some((_, index)) => index.map(|index| &self.rows[index]),
            None => self.find(name),
        }
    }

    /// The row with a name such as `get` or `config|get`, in any case.
    pub fn find_by_full_name(&self, name: &[u8]) -> Option<&Listed> {
        match memchr::memchr(b'|', name) {
            Some(bar) => self.find_subcommand(self.find(&name[..bar])?, &name[bar + 1..]),
            None => self.find(name),
        }
    }

    /// The command or subcommand that a request calls by its real name. Its arity is not checked.
    #[inline]
    pub fn resolve(&self, request: Request<'_>) -> Result<&Listed> {
        self.resolve_renamed(&Renames::new(), request)
    }

    /// Like [`Table::resolve`], for a request from a client or a script.
    #[inline]
    pub fn resolve_renamed(&self, renames: &Renames, request: Request<'_>) -> Result<&Listed> {
        let listed = self.find_renamed(renames, &request[0]);
        let listed = listed.ok_or_else(|| unknown_command(request))?;
        match request.get(1).filter(|_| !listed.subcommands.is_empty()) {
            None => Ok(listed),
            Some(name) => self.find_subcommand(listed, name).ok_or_else(|| {
                let advice = format!("'. Try {} HELP.", listed.logged_name);
                Error::quoting("unknown subcommand '", name, &advice)
            }),
        }
    }

    fn find_subcommand(&self, parent: &Listed, name: &[u8]) -> Option<&Listed> {
        let prefix = parent.command.name.len() + 1;
        let is_named =
            |sub: &&Listed| sub.command.name.as_bytes()[prefix..].eq_ignore_ascii_case(name);
        self.subcommands(parent).iter().find(is_named)
    }
}

fn demands_of(command: &Command) -> Demands {
    let demands = [
        (!command.has(Flag::Loading), Demands::DATA),
        (command.has(Flag::ReadOnly), Demands::READS),
        (command.has(Flag::Write), Demands::WRITES),
        (command.has(Flag::MayWrite), Demands::MAY_WRITE),
        (command.has(Flag::Publishes), Demands::PUBLISHES),
        (command.has(Flag::DenyOom), Demands::MEMORY),
    ];
    demands.into_iter().filter_map(|(applies, demand)| applies.then_some(demand)).collect()
}

#[inline]
fn bucket_of(name: &[u8]) -> usize {
    let fold = |hash: usize, &byte: &u8| hash.wrapping_mul(33) ^ usize::from(byte | 0x20);
    name.iter().fold(0, fold) % BUCKETS
}

#[cold]
fn unknown_command(request: Request<'_>) -> Error {
    let mut text = Error::quoting("unknown command '", &request[0], "'").text().to_vec();
    // Clients that probe for a module look for the start of the usual error.
    if let Some(feature) = left_out::feature_of(&request[0]) {
        text.extend(format!(": Perdura does not support {feature}").bytes());
        return Error::from_bytes(text);
    }
    if request.len() > 1 {
        text.extend_from_slice(b", with args beginning with: ");
    }
    let limit = text.len() + QUOTED_BYTES;
    for word in request.iter().skip(1) {
        let Some(room @ 1..) = limit.checked_sub(text.len()) else { break };
        text.extend([b"'", &word[..word.len().min(room)], b"' "].concat());
    }
    Error::from_bytes(text)
}
