//! The filters of `CLIENT LIST` and `CLIENT KILL`.

use std::collections::BTreeSet;
use std::mem::discriminant;

use crate::command::client_info;
use crate::command::prelude::*;
use crate::engine::{Client, ClientId, Modes};

pub const BAD_NUMBER: Error = Error::fixed("ERR client-id should be greater than 0");
/// The letters that a client can have in Redis or Valkey.
const FLAG_LETTERS: &[u8] = b"ABbcdeIiMNOPRrSTtUux";
const CAPABILITY_LETTERS: &[u8] = b"r";

/// What `TYPE` chooses by.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Type {
    Normal,
    Subscriber,
    Primary,
    Replica,
}

impl Type {
    fn named(name: &[u8]) -> Result<Self> {
        match &*name.keyword() {
            "NORMAL" => Ok(Self::Normal),
            "PUBSUB" => Ok(Self::Subscriber),
            "MASTER" | "PRIMARY" => Ok(Self::Primary),
            "REPLICA" | "SLAVE" => Ok(Self::Replica),
            _ => Err(Error::quoting("Unknown client type '", name, "'")),
        }
    }

    fn of(client: &Client) -> Self {
        match client.modes {
            modes if modes.contains(Modes::PRIMARY) => Self::Primary,
            modes if modes.contains(Modes::REPLICA) => Self::Replica,
            modes if modes.contains(Modes::SUBSCRIBED) => Self::Subscriber,
            _ => Self::Normal,
        }
    }
}

/// Something that is true of a client or not.
enum Test<'a> {
    Numbers(BTreeSet<u64>),
    Type(Type),
    User(&'a [u8]),
    Address(&'a [u8]),
    LocalAddress(&'a [u8]),
    Ip(&'a [u8]),
    Name(&'a [u8]),
    LibraryName(&'a [u8]),
    LibraryVersion(&'a [u8]),
    Database(usize),
    Flags(BTreeSet<u8>),
    Capabilities(BTreeSet<u8>),
    ConnectedBy(u64),
    IdleSince(u64),
}

impl Test<'_> {
    fn holds_for(&self, client: &Client) -> bool {
        // No text matches a label that was never set.
        let is_label = |label: &[u8], wanted: &[u8]| !label.is_empty() && label == wanted;
        match *self {
            Self::Numbers(ref numbers) => numbers.contains(&client.id.number),
            Self::Type(wanted) => Type::of(client) == wanted,
            Self::User(name) => client.login.user.name == name,
            Self::Address(address) => client.peer.address.as_bytes() == address,
            Self::LocalAddress(address) => client.peer.local_address.as_bytes() == address,
            Self::Ip(ip) => client.peer.address.rsplit_once(':').is_some_and(|(host, _)| {
                !host.contains('/') && host.trim_matches(['[', ']']).as_bytes() == ip
            }),
            Self::Name(name) => client.name.as_deref() == Some(name),
            Self::LibraryName(name) => is_label(&client.library_name, name),
            Self::LibraryVersion(version) => is_label(&client.library_version, version),
            Self::Database(database) => client.database == database,
            Self::Flags(ref wanted) => {
                let letters = client_info::flags(client);
                wanted.iter().all(|letter| letters.as_bytes().contains(letter))
            }
            Self::Capabilities(ref wanted) => wanted.is_empty() || client.follows_redirects,
            Self::ConnectedBy(time_ms) => client.connected_ms <= time_ms,
            Self::IdleSince(time_ms) => client.last_active_ms <= time_ms,
        }
    }
}

struct Filter<'a> {
    test: Test<'a>,
    is_negated: bool,
}

/// What a client must pass, all of it.
pub struct Filters<'a> {
    filters: Vec<Filter<'a>>,
    spares_caller: bool,
}

impl<'a> Filters<'a> {
    pub fn address(address: &'a [u8]) -> Self {
        let filter = Filter { test: Test::Address(address), is_negated: false };
        Self { filters: vec![filter], spares_caller: false }
    }

    /// `spares_caller` holds unless there is a `SKIPME`. A filter replaces an earlier one of its name.
    pub fn parse(
        engine: &Engine,
        mut arguments: Arguments<'a>,
        spares_caller: bool,
    ) -> Result<Self> {
        let mut parsed = Self { filters: Vec::new(), spares_caller };
        while !arguments.is_empty() {
            let [name, value] = arguments.words()?;
            if name.is("SKIPME") && (value.is("YES") || value.is("NO")) {
                parsed.spares_caller = value.is("YES");
                continue;
            }
            let new = Filter::parse(engine, &name.keyword(), value, &mut arguments)?;
            let kind = |filter: &Filter<'a>| (discriminant(&filter.test), filter.is_negated);
            parsed.filters.retain(|old| kind(old) != kind(&new));
            parsed.filters.push(new);
        }
        Ok(parsed)
    }

    /// The clients that pass, in the order in which they connected.
    pub fn select(&self, engine: &Engine, caller: ClientId) -> Vec<ClientId> {
        let passes = |client: &&Client| {
            !(self.spares_caller && client.id == caller)
                && self.filters.iter().all(|it| it.test.holds_for(client) != it.is_negated)
        };
        let numbers = self.filters.iter().find_map(|filter| match filter {
            Filter { test: Test::Numbers(numbers), is_negated: false } => Some(numbers),
            _ => None,
        });
        let candidates: Vec<_> = match numbers {
            Some(numbers) => numbers.iter().filter_map(|&it| engine.clients.numbered(it)).collect(),
            None => engine.clients.iter().collect(),
        };
        let mut clients = Vec::from_iter(candidates.into_iter().filter(passes).map(|it| it.id));
        clients.sort_unstable();
        clients
    }
}

impl<'a> Filter<'a> {
    fn parse(
        engine: &Engine,
        name: &str,
        value: &'a [u8],
        rest: &mut Arguments<'a>,
    ) -> Result<Self> {
        let plain_name = name.strip_prefix("NOT-").unwrap_or(name);
        let is_negated = plain_name != name;
        let letters = |what: &str, known: &[u8]| {
            if value.iter().all(|letter| known.contains(letter)) {
                return Ok(BTreeSet::from_iter(value.iter().copied()));
            }
            let filter = if is_negated { name } else { "provided" };
            Err(Error::quoting(
                &format!("Unknown {what} found in the {filter} filter: "),
                value,
                "",
            ))
        };
        let test = match plain_name {
            "ID" => Test::Numbers(numbers(value, rest)?),
            "TYPE" => Test::Type(Type::named(value)?),
            "USER" if engine.access.users().get(value).is_some() => Test::User(value),
            "USER" => return Err(Error::quoting("No such user '", value, "'")),
            "ADDR" => Test::Address(value),
            "LADDR" => Test::LocalAddress(value),
            "IP" => Test::Ip(value),
            "NAME" => Test::Name(value),
            "LIB-NAME" => Test::LibraryName(value),
            "LIB-VER" => Test::LibraryVersion(value),
            "DB" => Test::Database(database(engine, name, value)?),
            "FLAGS" => Test::Flags(letters("flags", FLAG_LETTERS)?),
            "CAPA" => Test::Capabilities(letters("capa", CAPABILITY_LETTERS)?),
            "MAXAGE" if !is_negated => Test::ConnectedBy(seconds_ago(engine, "maxage", value)?),
            "IDLE" if !is_negated => Test::IdleSince(seconds_ago(engine, "idle", value)?),
            _ => return Err(Error::SYNTAX),
        };
        Ok(Self { test, is_negated })
    }
}

/// `first`, and the integers that follow it.
fn numbers(first: &[u8], rest: &mut Arguments<'_>) -> Result<BTreeSet<u64>> {
    let mut numbers = BTreeSet::from([first.count_from(1, BAD_NUMBER)? as u64]);
    while rest.peek().is_some_and(|word| word.integer().is_ok()) {
        numbers.insert(rest.word()?.count_from(1, BAD_NUMBER)? as u64);
    }
    Ok(numbers)
}

fn integer(name: &str, value: &[u8]) -> Result<i64> {
    value
        .integer()
        .map_err(|_| Error::new(format_args!("{name} is not an integer or out of range")))
}

fn database(engine: &Engine, name: &str, value: &[u8]) -> Result<usize> {
    let last = engine.settings().databases - 1;
    let number = usize::try_from(integer(name, value)?).ok().filter(|&number| number <= last);
    number.ok_or_else(|| Error::new(format_args!("{name} number should be between 0 and {last}")))
}

/// In Unix milliseconds.
fn seconds_ago(engine: &Engine, name: &str, value: &[u8]) -> Result<u64> {
    match integer(name, value)? {
        ..=0 => Err(Error::new(format_args!("{name} should be greater than 0"))),
        seconds => {
            Ok(engine.keyspace.now_ms().saturating_sub((seconds as u64).saturating_mul(1000)))
        }
    }
}
