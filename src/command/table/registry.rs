//! Finding a request's row in the table.

use std::ops::Range;
use std::sync::LazyLock;

use super::{Category, Command, Family, Flag, Start};
use crate::command::FAMILIES;
use crate::command::error::{Error, QUOTED_BYTES, Result};
use crate::engine::Renames;
use crate::protocol::Request;

const BUCKETS: usize = 2048;
const EMPTY: u16 = u16::MAX;
const MAX_NAME_LENGTH: usize = 32;

/// A command or subcommand, with what follows from its place in the table.
pub struct Listed {
    pub command: &'static Command,
    pub family: &'static Family,
    /// Its place among [`listed`].
    pub index: usize,
    /// The first word of its name, in upper case, as it is logged.
    pub logged_name: String,
    /// Bits of [`Category`].
    pub categories: u32,
    pub is_subcommand: bool,
    /// Whether the word after the name is a key.
    pub starts_with_key: bool,
    subcommands: Range<usize>,
}

struct Registry {
    listed: Vec<Listed>,
    /// Indexes of top-level commands, open-addressed by name.
    buckets: [u16; BUCKETS],
}

static REGISTRY: LazyLock<Registry> = LazyLock::new(|| {
    let mut registry = Registry { listed: Vec::new(), buckets: [EMPTY; BUCKETS] };
    for &family in FAMILIES {
        for command in family.commands {
            let mut bucket = bucket_of(command.name.as_bytes());
            while registry.buckets[bucket] != EMPTY {
                bucket = (bucket + 1) % BUCKETS;
            }
            registry.buckets[bucket] = registry.listed.len() as u16;
            for command in [command].into_iter().chain(command.subcommands) {
                registry.listed.push(Listed::new(command, family, registry.listed.len()));
            }
        }
    }
    registry
});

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
            is_subcommand: first_word != command.name,
            starts_with_key: command.keys.iter().any(|keys| matches!(keys.start, Start::At(1))),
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

    pub fn subcommands(&self) -> &'static [Listed] {
        &listed()[self.subcommands.clone()]
    }

    pub fn subcommand(&self, name: &[u8]) -> Option<&'static Listed> {
        let prefix = self.command.name.len() + 1;
        let is_named =
            |sub: &&Listed| sub.command.name.as_bytes()[prefix..].eq_ignore_ascii_case(name);
        self.subcommands().iter().find(is_named)
    }
}

/// Every command, each followed by its subcommands.
pub fn listed() -> &'static [Listed] {
    &REGISTRY.listed
}

/// The top-level command of this name, in any case.
#[inline]
pub fn find(name: &[u8]) -> Option<&'static Listed> {
    if name.len() > MAX_NAME_LENGTH {
        return None;
    }
    let (registry, mut bucket) = (&*REGISTRY, bucket_of(name));
    loop {
        let listed = registry.listed.get(usize::from(registry.buckets[bucket]))?;
        if listed.command.name.as_bytes().eq_ignore_ascii_case(name) {
            return Some(listed);
        }
        bucket = (bucket + 1) % BUCKETS;
    }
}

/// The top-level command that clients know by this name.
#[inline]
pub fn find_renamed(renames: &Renames, name: &[u8]) -> Option<&'static Listed> {
    if renames.is_empty() {
        return find(name);
    }
    match renames.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) {
        Some((_, index)) => index.map(|index| &listed()[index]),
        None => find(name),
    }
}

/// The row with a name such as `get` or `config|get`, in any case.
pub fn find_by_full_name(name: &[u8]) -> Option<&'static Listed> {
    match memchr::memchr(b'|', name) {
        Some(bar) => find(&name[..bar])?.subcommand(&name[bar + 1..]),
        None => find(name),
    }
}

/// The command or subcommand that a request calls by its real name. Its arity is not checked.
#[inline]
pub fn resolve(request: Request<'_>) -> Result<&'static Listed> {
    resolve_renamed(&Renames::new(), request)
}

/// Like [`resolve`], for a request from a client or a script.
#[inline]
pub fn resolve_renamed(renames: &Renames, request: Request<'_>) -> Result<&'static Listed> {
    let listed = find_renamed(renames, &request[0]).ok_or_else(|| unknown_command(request))?;
    match request.get(1).filter(|_| !listed.subcommands.is_empty()) {
        None => Ok(listed),
        Some(name) => listed.subcommand(name).ok_or_else(|| {
            let advice = format!("'. Try {} HELP.", listed.logged_name);
            Error::quoting("unknown subcommand '", name, &advice)
        }),
    }
}

#[inline]
fn bucket_of(name: &[u8]) -> usize {
    let fold = |hash: usize, &byte: &u8| hash.wrapping_mul(33) ^ usize::from(byte | 0x20);
    name.iter().fold(0, fold) % BUCKETS
}

#[cold]
fn unknown_command(request: Request<'_>) -> Error {
    let mut text = Error::quoting("unknown command '", &request[0], "'").text().to_vec();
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
