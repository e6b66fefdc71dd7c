//! The command table. Dispatch, `COMMAND`, ACLs, prefetching and the reference all come from it.

mod keys;
#[cfg(test)]
mod reference;
mod registry;

pub use keys::{Extent, KeyUse, Keys, Start};
pub use registry::{
    Listed, find, find_by_full_name, find_renamed, listed, resolve, resolve_renamed,
};

use super::arguments::Arguments;
use super::error::{Error, Result};
use crate::engine::Engine;
use crate::protocol::Request;

pub type Handler = fn(&mut Engine, Arguments<'_>) -> Result;

macro_rules! named {
    ($(#[$doc:meta])* $type:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $type {
            /// Each with its name, in the order that Redis lists them.
            pub const ALL: &[(Self, &str)] = &[$((Self::$variant, $name),)*];

            pub const fn bits(members: &[Self]) -> u32 {
                match members {
                    [] => 0,
                    [first, rest @ ..] => 1 << *first as u32 | Self::bits(rest),
                }
            }
        }
    };
}

named! {
    /// What dispatch and clients need to know of a command. Those with no name are not listed.
    Flag {
        Write = "write",
        ReadOnly = "readonly",
        /// It may use more memory.
        DenyOom = "denyoom",
        Admin = "admin",
        PubSub = "pubsub",
        NoScript = "noscript",
        Blocking = "blocking",
        /// It may run while the data loads.
        Loading = "loading",
        Stale = "stale",
        SkipMonitor = "skip_monitor",
        SkipSlowlog = "skip_slowlog",
        Fast = "fast",
        NoAuth = "no_auth",
        NoMandatoryKeys = "no_mandatory_keys",
        NoAsyncLoading = "no_async_loading",
        NoMulti = "no_multi",
        AllowBusy = "allow_busy",
        /// It is no write itself, but may run some.
        MayWrite = "",
        /// It runs at once after `MULTI`.
        NeverQueued = "",
        /// It subscribes or unsubscribes, and answers with pushes.
        Subscription = "",
        /// A pause of writes holds it back too.
        Publishes = "",
    }
}

named! {
    /// The ACL categories.
    Category {
        Keyspace = "keyspace",
        Read = "read",
        Write = "write",
        Set = "set",
        SortedSet = "sortedset",
        List = "list",
        Hash = "hash",
        String = "string",
        Bitmap = "bitmap",
        HyperLogLog = "hyperloglog",
        Geo = "geo",
        Stream = "stream",
        PubSub = "pubsub",
        Admin = "admin",
        Fast = "fast",
        Slow = "slow",
        Blocking = "blocking",
        Dangerous = "dangerous",
        Connection = "connection",
        Transaction = "transaction",
        Scripting = "scripting",
    }
}

/// Commands that belong together.
pub struct Family {
    /// The group in `COMMAND DOCS`.
    pub group: &'static str,
    /// The ACL category that all its commands are in.
    pub category: Option<Category>,
    pub commands: &'static [Command],
}

/// A row of the table.
pub struct Command {
    /// In lower case. A subcommand's is `parent|name`.
    pub name: &'static str,
    /// The number of words, the name included, or minus the least number.
    pub arity: i32,
    pub handler: Handler,
    pub keys: &'static [Keys],
    pub subcommands: &'static [Command],
    pub summary: &'static str,
    /// Requests, separated by `;`, that end with a successful use of the command. They run on the
    /// data of `testing::SAMPLE_DATA`, and a write's must change something.
    #[cfg_attr(not(test), expect(dead_code, reason = "only tests run samples"))]
    pub sample: &'static str,
    flags: u32,
    categories: u32,
}

impl Family {
    pub const fn new(
        group: &'static str,
        category: Option<Category>,
        commands: &'static [Command],
    ) -> Self {
        Self { group, category, commands }
    }
}

impl Command {
    pub const fn new(name: &'static str, arity: i32, handler: Handler, flags: &[Flag]) -> Self {
        let flags = Flag::bits(flags);
        let (keys, subcommands) = (&[], &[]);
        Self {
            name,
            arity,
            handler,
            keys,
            subcommands,
            summary: "",
            sample: "",
            flags,
            categories: 0,
        }
    }

    /// A command that is nothing without a subcommand. `HELP` lists them from their rows.
    pub const fn container(name: &'static str, subcommands: &'static [Command]) -> Self {
        Self::new(name, -2, |_, arguments| Err(arguments.wrong_number()), &[])
            .subcommands(subcommands)
    }

    /// The `HELP` subcommand of a container.
    pub const fn help(name: &'static str) -> Self {
        Self::new(name, 2, help, &[Flag::Loading, Flag::Stale]).about("Lists the subcommands.", "")
    }

    pub const fn subcommands(self, subcommands: &'static [Command]) -> Self {
        Self { subcommands, ..self }
    }

    pub const fn keys(self, keys: &'static [Keys]) -> Self {
        Self { keys, ..self }
    }

    /// ACL categories beyond the family's and those that follow from the flags.
    pub const fn categories(self, categories: &[Category]) -> Self {
        Self { categories: Category::bits(categories), ..self }
    }

    pub const fn about(self, summary: &'static str, sample: &'static str) -> Self {
        Self { summary, sample, ..self }
    }

    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        self.flags & 1 << flag as u32 != 0
    }

    #[inline]
    pub fn takes(&self, words: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        words == arity || (self.arity < 0 && words > arity)
    }

    /// The keys of a request, each with its use, or `None` if the request is malformed.
    pub fn keys_in<'a>(&self, request: Request<'a>) -> Option<Vec<(&'a [u8], KeyUse)>> {
        let mut found = Vec::new();
        for keys in self.keys.iter().filter(|keys| keys.usage != KeyUse::CHANNEL) {
            let usage = keys.narrowed.map_or(keys.usage, |narrow| narrow(request));
            for index in keys.indexes(request)? {
                found.push((request.get(index)?, usage));
            }
        }
        Some(found)
    }
}

/// Redis's error for a subcommand that is given more words than it has a use for.
pub fn finish_subcommand(arguments: Arguments<'_>) -> Result {
    arguments.finish().map_err(|_| {
        let (parent, _) = arguments.name.split_once('|').unwrap_or_default();
        let advice = format!("'. Try {} HELP.", parent.to_uppercase());
        let problem = "unknown subcommand or wrong number of arguments for '";
        Error::quoting(problem, &arguments.request[1], &advice)
    })
}

fn help(engine: &mut Engine, arguments: Arguments<'_>) -> Result {
    let (parent, _) = arguments.name.split_once('|').unwrap_or_default();
    let subcommands = find(parent.as_bytes()).map_or(&[][..], |parent| parent.command.subcommands);
    engine.reply.array(1 + 2 * subcommands.len());
    let title = parent.to_uppercase();
    engine
        .reply
        .status(format!("{title} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for subcommand in subcommands {
        engine.reply.status(subcommand.name[parent.len() + 1..].to_uppercase());
        engine.reply.status(format!("    {}", subcommand.summary));
    }
    Ok(())
}
