//! `ACL`, and the checks and rules behind it.

mod authentication;
mod check;
mod description;
mod foreign;
mod rules;
mod setup;
#[cfg(test)]
mod tests;

pub use authentication::{auth, auth_while_busy, credentials_in, log_in, log_in_by_certificate};
pub use check::{judge, may_read_any_key, record, refusal_text};
pub use setup::{SetupError, check_access, configure_access, settings_with_users};

use self::description::{SELECTOR_PARTS, describe, flags, hexadecimal};
use super::prelude::*;
use super::table::{Flag, Secrets};
use crate::engine::{DEFAULT_USER, Reason, Selector, User};
use crate::protocol::Reply;

const OPEN: &[Flag] = &[NoScript, Loading, Stale];
const ADMIN: &[Flag] = &[Admin, NoScript, Loading, Stale];
const AFTER_NAME: Secrets = |_, index| index >= 2;
const MAX_PASSWORD_BITS: i64 = 4096;

pub const FAMILY: Family = Family::new("server", None, COMMANDS);

const COMMANDS: &[Command] =
    &[Command::container("acl", SUBCOMMANDS).about("Shows and changes the users.", "")];

const SUBCOMMANDS: &[Command] = &[
    Command::server("acl|setuser", -3, setuser, ADMIN)
        .secrets(AFTER_NAME)
        .syntax("username [rule]...")
        .about("Creates or changes a user, by all the rules or none.", "ACL SETUSER app on +get"),
    Command::server("acl|getuser", 3, getuser, ADMIN)
        .secrets(AFTER_NAME)
        .syntax("username")
        .about("Returns a user's rules.", "ACL GETUSER default"),
    Command::server("acl|deluser", -3, deluser, ADMIN)
        .secrets(AFTER_NAME)
        .syntax("username...")
        .about("Deletes users, and disconnects their clients.", "ACL DELUSER app"),
    Command::server("acl|list", 2, list, ADMIN).about("Returns every user's rules.", "ACL LIST"),
    Command::server("acl|users", 2, users, ADMIN).about("Returns the users' names.", "ACL USERS"),
    Command::server("acl|whoami", 2, whoami, OPEN)
        .about("Returns the connection's user.", "ACL WHOAMI"),
    Command::server("acl|cat", -2, cat, OPEN)
        .syntax("[category]")
        .about("Returns the categories, or the commands in one.", "ACL CAT string"),
    Command::server("acl|genpass", -2, genpass, OPEN)
        .syntax("[bits:integer]")
        .about("Returns a random password.", "ACL GENPASS"),
    Command::server("acl|dryrun", -4, dryrun, ADMIN)
        .syntax("username command [argument]...")
        .about("Tells whether a user may make a request.", "ACL DRYRUN default GET string"),
    Command::server("acl|log", -2, log, ADMIN)
        .syntax("[count | RESET]")
        .about("Returns the latest refusals, or forgets them.", "ACL LOG"),
    Command::server("acl|load", 2, setup::load, ADMIN)
        .about("Replaces the users with those of the ACL file.", "ACL LOAD"),
    Command::server("acl|save", 2, setup::save, ADMIN)
        .about("Writes the users to the ACL file.", "ACL SAVE"),
    Command::help("acl|help"),
];

fn setuser(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let (name, channels) = (arguments.word()?, call.engine.settings().acl_pubsub_default);
    let mut user = match call.engine.access.users().get(name) {
        Some(user) => User::clone(user),
        None => rules::new_user(name, channels).map_err(Error::new)?,
    };
    rules::apply_all(call.table, &mut user, arguments, channels).map_err(|error| error.reply())?;
    call.engine.set_user(call.client_id, user);
    call.reply.ok();
    Ok(())
}

fn getuser(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    fn write_selector(reply: &mut Reply, selector: &Selector) {
        for (name, part) in SELECTOR_PARTS {
            reply.bulk(name);
            reply.bulk(part(selector).join(&b' '));
        }
    }
    let reply = &mut *call.reply;
    let Some(user) = call.engine.access.users().get(arguments.word()?) else {
        reply.null();
        return Ok(());
    };
    reply.map(3 + SELECTOR_PARTS.len());
    reply.bulk("flags");
    let flags = flags(user);
    reply.set(flags.len());
    flags.into_iter().for_each(|flag| reply.bulk(flag));
    reply.bulk("passwords");
    reply.bulks(user.passwords.iter().map(|hash| hexadecimal(&hash.0)));
    write_selector(reply, &user.root);
    reply.bulk("selectors");
    reply.array(user.alternatives.len());
    for selector in &user.alternatives {
        reply.map(SELECTOR_PARTS.len());
        write_selector(reply, selector);
    }
    Ok(())
}

fn deluser(call: &mut ServerCall<'_>, names: Arguments<'_>) -> Result {
    if names.rest().iter().any(|name| name == DEFAULT_USER) {
        return Err(Error::new("The 'default' user cannot be removed"));
    }
    let count = call.engine.remove_users(names);
    call.reply.count(count);
    Ok(())
}

fn list(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.bulks(call.engine.access.users().iter().map(describe));
    Ok(())
}

fn users(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.bulks(call.engine.access.users().iter().map(|user| &user.name));
    Ok(())
}

fn whoami(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    call.reply.bulk(&call.engine.clients[call.client_id].login.user.name);
    Ok(())
}

fn cat(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let category = arguments.next();
    arguments.finish_subcommand()?;
    let names: Vec<_> = match category {
        None => Category::ALL.iter().map(|&(_, name)| name).collect(),
        Some(name) => rules::members_of(call.table, name)
            .ok_or_else(|| Error::quoting("Unknown category '", name, "'"))?
            .map(|index| call.table.rows()[index].command.name)
            .collect(),
    };
    call.reply.bulks(names);
    Ok(())
}

fn genpass(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let bits = arguments.next();
    arguments.finish_subcommand()?;
    let bits @ 1..=MAX_PASSWORD_BITS = bits.map_or(Ok(256), Word::integer)? else {
        return Err(Error::new(format_args!(
            "ACL GENPASS argument must be the number of bits for the output password, a positive \
             number up to {MAX_PASSWORD_BITS}"
        )));
    };
    let mut bytes = vec![0; (bits as usize).div_ceil(8)];
    getrandom::fill(&mut bytes).map_err(Error::new)?;
    call.reply.bulk(&hexadecimal(&bytes)[..(bits as usize).div_ceil(4)]);
    Ok(())
}

fn dryrun(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let (name, request) = (arguments.word()?, arguments.rest());
    let user = call.engine.access.users().get(name);
    let user = user.ok_or_else(|| Error::quoting("User '", name, "' not found"))?;
    let listed = call
        .table
        .resolve_renamed(&call.engine.access.renames, request)
        .map_err(|_| Error::quoting("Command '", &request[0], "' not found"))?;
    if !listed.command.takes(request.len()) {
        return Err(Error::arity(listed.command.name));
    }
    match judge(user, listed, request) {
        Ok(()) => call.reply.ok(),
        Err(denial) => call.reply.bulk(check::explanation(&denial)),
    }
    Ok(())
}

fn log(call: &mut ServerCall<'_>, mut arguments: Arguments<'_>) -> Result {
    let count = arguments.next().unwrap_or(b"10");
    arguments.finish_subcommand()?;
    let (reply, entries) = (&mut *call.reply, &mut call.engine.access.denials.entries);
    if count.is("RESET") {
        entries.clear();
        reply.ok();
        return Ok(());
    }
    let entries = entries.iter().take(usize::try_from(count.integer()?).unwrap_or(0));
    reply.array(entries.len());
    for entry in entries {
        let reason = match entry.denial.reason {
            Reason::Auth => "auth",
            Reason::Command => "command",
            Reason::Key => "key",
            Reason::Channel => "channel",
            Reason::Certificate => "tls-cert",
        };
        reply.map(10);
        reply.bulk("count");
        reply.unsigned(entry.count);
        for (name, text) in [
            ("reason", reason.as_bytes()),
            ("context", entry.context.as_bytes()),
            ("object", &entry.denial.object),
            ("username", &entry.denial.username),
        ] {
            reply.bulk(name);
            reply.bulk(text);
        }
        reply.bulk("age-seconds");
        reply
            .double(call.engine.keyspace.now_ms().saturating_sub(entry.updated_ms) as f64 / 1000.0);
        reply.bulk("client-info");
        reply.text(entry.client.trim_end());
        for (name, number) in [
            ("entry-id", entry.id),
            ("timestamp-created", entry.created_ms),
            ("timestamp-last-updated", entry.updated_ms),
        ] {
            reply.bulk(name);
            reply.unsigned(number);
        }
    }
    Ok(())
}
