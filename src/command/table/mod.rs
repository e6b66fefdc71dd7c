//! The command table. Dispatch, `COMMAND`, ACLs, prefetching and the reference all come from it.
//!
//! It knows no family. It is built from their rows, and handed to the handlers that need it.

mod action;
mod flags;
mod keys;
mod left_out;
mod registry;
mod syntax;

pub use action::{
    Action, Answer, BusyCall, BusyHandler, DataHandler, Handler, ScriptLookup, ServerCall,
    ServerHandler, Unsettled,
};
pub use flags::{Category, Flag};
pub use keys::{Extent, KeyUse, Keys, Start};
pub use left_out::ARRAY_COMMANDS;
pub use registry::{Listed, Table};
pub use syntax::{Parameter, Shape, ValueType};

use super::arguments::Arguments;
use crate::protocol::Request;
use crate::protocol::error::Result;

/// Whether the word at an index is to be kept from `MONITOR` and the slow log.
pub type Secrets = fn(Request<'_>, usize) -> bool;

/// Which of a request's words name channels, for the ACLs.
#[derive(Clone, Copy)]
pub enum ChannelWords {
    First,
    All,
    /// All, and they are patterns.
    Patterns,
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
    pub action: Action,
    /// What it does while a script is busy. Without one, it is refused then.
    pub busy_handler: Option<BusyHandler>,
    pub keys: &'static [Keys],
    pub channels: Option<ChannelWords>,
    pub secrets: Option<Secrets>,
    pub subcommands: &'static [Command],
    /// What follows its name, in the notation of [`syntax`].
    pub syntax: &'static str,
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
    /// A command on the data alone.
    pub const fn new(name: &'static str, arity: i32, handler: DataHandler, flags: &[Flag]) -> Self {
        Self::with_action(name, arity, Action::Handle(Handler::Data(handler)), flags)
    }

    /// A command that needs its connection, or more of the server than the data.
    pub const fn server(
        name: &'static str,
        arity: i32,
        handler: ServerHandler,
        flags: &[Flag],
    ) -> Self {
        Self::with_action(name, arity, Action::Handle(Handler::Server(handler)), flags)
    }

    /// A command of the form `NAME script numkeys [key ...] [argument ...]`.
    pub const fn script(name: &'static str, lookup: &'static ScriptLookup, flags: &[Flag]) -> Self {
        Self::with_action(name, -3, Action::Script(lookup), flags)
    }

    pub const fn with_action(
        name: &'static str,
        arity: i32,
        action: Action,
        flags: &[Flag],
    ) -> Self {
        Self {
            name,
            arity,
            action,
            busy_handler: None,
            keys: &[],
            channels: None,
            secrets: None,
            subcommands: &[],
            syntax: "",
            summary: "",
            sample: "",
            flags: Flag::bits(flags),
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
        Self::server(name, 2, help, &[Flag::Loading, Flag::Stale])
            .about("Lists the subcommands.", "")
    }

    pub const fn subcommands(self, subcommands: &'static [Command]) -> Self {
        Self { subcommands, ..self }
    }

    pub const fn keys(self, keys: &'static [Keys]) -> Self {
        Self { keys, ..self }
    }

    pub const fn channels(self, channels: ChannelWords) -> Self {
        Self { channels: Some(channels), ..self }
    }

    pub const fn secrets(self, secrets: Secrets) -> Self {
        Self { secrets: Some(secrets), ..self }
    }

    pub const fn while_busy(self, handler: BusyHandler) -> Self {
        assert!(self.has(Flag::AllowBusy));
        Self { busy_handler: Some(handler), ..self }
    }

    /// More flags, for a container or its `HELP`.
    pub const fn flags(self, flags: &[Flag]) -> Self {
        Self { flags: self.flags | Flag::bits(flags), ..self }
    }

    /// ACL categories beyond the family's and those that follow from the flags.
    pub const fn categories(self, categories: &[Category]) -> Self {
        Self { categories: Category::bits(categories), ..self }
    }

    pub const fn syntax(self, syntax: &'static str) -> Self {
        Self { syntax, ..self }
    }

    pub const fn about(self, summary: &'static str, sample: &'static str) -> Self {
        Self { summary, sample, ..self }
    }

    #[inline]
    pub const fn has(&self, flag: Flag) -> bool {
        self.flags & 1 << flag as u32 != 0
    }

    #[inline]
    pub fn takes(&self, words: usize) -> bool {
        let arity = self.arity.unsigned_abs() as usize;
        words == arity || (self.arity < 0 && words > arity)
    }

    /// Whether it is nothing without a subcommand.
    #[cfg(test)]
    pub fn is_container(&self) -> bool {
        self.arity == -2 && !self.subcommands.is_empty()
    }

    pub fn parameters(&self) -> Vec<Parameter> {
        syntax::parse(self.syntax)
    }

    /// Its name and syntax, as users read them.
    pub fn usage(&self) -> String {
        let name = self.name.replace('|', " ").to_uppercase();
        format!("{name} {}", syntax::without_types(self.syntax)).trim_end().to_owned()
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

fn help(call: &mut ServerCall<'_>, arguments: Arguments<'_>) -> Result {
    let (parent, _) = arguments.name.split_once('|').unwrap_or_default();
    let subcommands =
        call.table.find(parent.as_bytes()).map_or(&[][..], |parent| parent.command.subcommands);
    call.reply.array(1 + 2 * subcommands.len());
    let title = parent.to_uppercase();
    call.reply.status(format!("{title} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:"));
    for subcommand in subcommands {
        call.reply.status(&subcommand.usage()[parent.len() + 1..]);
        call.reply.status(format!("    {}", subcommand.summary));
    }
    Ok(())
}
