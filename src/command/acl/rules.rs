//! The language of ACL rules, as `ACL SETUSER`, `user` lines and ACL files speak it.

use std::collections::HashSet;

use super::foreign;
use crate::command::prelude::*;
use crate::command::table::Table;
use crate::engine::{KeyAccess, PasswordHash, Selector, User};
use crate::settings::ChannelDefault;

/// The error is the reason, in Redis's words.
type Outcome<T = ()> = std::result::Result<T, &'static str>;

const SYNTAX: &str = "Syntax error";
const UNKNOWN: &str = "Unknown command or category name in ACL";
const UNMATCHED: &str = "Unmatched parenthesis in acl selector";
const DATABASES: &str = "Limiting a user to some databases is not supported by Perdura";
const BAD_HASH: &str = "The password hash must be exactly 64 characters and contain only \
    lowercase hexadecimal characters";
const AFTER_ALL_KEYS: &str = "Adding a pattern after the * pattern (or the 'allkeys' flag) is not \
    valid and does not have any effect. Try 'resetkeys' to start with an empty list of patterns";
const AFTER_ALL_CHANNELS: &str = "Adding a pattern after the * pattern (or the 'allchannels' \
    flag) is not valid and does not have any effect. Try 'resetchannels' to start with an empty \
    list of channels";

/// A rule that cannot be applied.
pub struct RuleError {
    /// Counted from one.
    position: usize,
    rule: Vec<u8>,
    reason: &'static str,
}

impl RuleError {
    pub fn reply(&self) -> Error {
        let rule = if self.has_secret() { b"(redacted)" } else { &self.rule[..] };
        if self.reason == UNMATCHED {
            return Error::quoting(&format!("{UNMATCHED} starting at '"), rule, "'.");
        }
        Error::quoting("Error in ACL SETUSER modifier '", rule, &format!("': {}", self.reason))
    }

    /// For a rule in a file, where a stray word may be the second half of a password.
    pub fn message(&self) -> String {
        let Self { position, rule, reason } = self;
        let is_rule = matches!(rule[..], [b'+' | b'-' | b'~' | b'%' | b'&' | b'(', ..]);
        if (is_rule || *reason == DATABASES) && !self.has_secret() {
            return format!("Error in applying operation '{}': {reason}", rule.escape_ascii());
        }
        format!("Error in applying operation number {position}: {reason}")
    }

    fn has_secret(&self) -> bool {
        let mut words = self.rule.split(|&byte| byte == b'(' || is_separator(byte));
        words.any(|word| matches!(word, [b'>' | b'<' | b'#' | b'!', ..]))
    }
}

/// A user that is switched off and may run nothing.
pub fn new_user(name: &[u8], channels: ChannelDefault) -> Outcome<User> {
    if name.is_empty() {
        return Err("Usernames can't be empty");
    }
    let name = one_word(name).map_err(|_| "Usernames can't contain spaces or null characters")?;
    Ok(User { name, root: new_selector(channels), ..User::default() })
}

fn new_selector(channels: ChannelDefault) -> Selector {
    let mut selector = Selector::default();
    selector.has_all_channels = channels == ChannelDefault::AllChannels;
    selector
}

/// After an error, `user` is half changed and must be dropped.
pub fn apply_all<'a>(
    table: &Table,
    user: &mut User,
    words: impl Iterator<Item = &'a [u8]>,
    channels: ChannelDefault,
) -> std::result::Result<(), RuleError> {
    let mut words = words.zip(1..);
    while let Some((word, position)) = words.next() {
        let mut rule = word.to_vec();
        // A selector may be spread over several words.
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            let Some((next, _)) = words.next() else {
                return Err(RuleError { position, rule: word.into(), reason: UNMATCHED });
            };
            rule.push(b' ');
            rule.extend(next);
        }
        apply(table, user, &rule, channels).map_err(|reason| RuleError {
            position,
            rule,
            reason,
        })?;
    }
    drop_overridden_rules(&mut user.root);
    Ok(())
}

fn apply(table: &Table, user: &mut User, rule: &[u8], channels: ChannelDefault) -> Outcome {
    match (&*rule.keyword(), rule) {
        (_, []) => {}
        ("ON", _) => user.is_enabled = true,
        ("OFF", _) => user.is_enabled = false,
        ("SANITIZE-PAYLOAD", _) => user.skips_sanitizing = false,
        ("SKIP-SANITIZE-PAYLOAD", _) => user.skips_sanitizing = true,
        (keyword @ ("NOPASS" | "RESETPASS"), _) => {
            user.takes_any_password = keyword == "NOPASS";
            user.passwords.clear();
        }
        ("CLEARSELECTORS", _) => user.alternatives.clear(),
        ("RESET", _) => *user = new_user(&user.name, channels)?,
        (_, [b'>', password @ ..]) => add_password(user, PasswordHash::of(password)),
        (_, [b'#', hash @ ..]) => add_password(user, parse_hash(hash)?),
        (_, [b'<', password @ ..]) => remove_password(user, PasswordHash::of(password))?,
        (_, [b'!', hash @ ..]) => remove_password(user, parse_hash(hash)?)?,
        (_, [b'(', rules @ .., b')']) => {
            user.alternatives.push(parse_selector(table, rules, channels)?)
        }
        _ => apply_to_selector(table, &mut user.root, rule)?,
    }
    Ok(())
}

fn add_password(user: &mut User, hash: PasswordHash) {
    user.takes_any_password = false;
    user.passwords.insert(hash);
}

fn remove_password(user: &mut User, hash: PasswordHash) -> Outcome {
    let absent = "The password you are trying to remove from the user does not exist";
    if user.passwords.remove(&hash) { Ok(()) } else { Err(absent) }
}

fn parse_hash(text: &[u8]) -> Outcome<PasswordHash> {
    let digit = |byte: u8| b"0123456789abcdef".iter().position(|&digit| digit == byte);
    let byte = |pair: &[u8]| Some((digit(pair[0])? * 16 + digit(*pair.get(1)?)?) as u8);
    let bytes: Option<Vec<_>> = text.chunks(2).map(byte).collect();
    bytes.and_then(|bytes| bytes.try_into().ok()).map(PasswordHash).ok_or(BAD_HASH)
}

fn parse_selector(table: &Table, rules: &[u8], channels: ChannelDefault) -> Outcome<Selector> {
    let mut selector = new_selector(channels);
    for rule in rules.split(u8::is_ascii_whitespace).filter(|rule| !rule.is_empty()) {
        // Once saved and read again, it would end the selector and leave the rest to the user.
        if rule.ends_with(b")") {
            return Err(SYNTAX);
        }
        apply_to_selector(table, &mut selector, rule)?;
    }
    drop_overridden_rules(&mut selector);
    Ok(selector)
}

fn apply_to_selector(table: &Table, selector: &mut Selector, rule: &[u8]) -> Outcome {
    match (&*rule.keyword(), rule) {
        (keyword @ ("ALLKEYS" | "~*" | "RESETKEYS"), _) => {
            (selector.has_all_keys, selector.keys) = (keyword != "RESETKEYS", [].into());
        }
        (keyword @ ("ALLCHANNELS" | "&*" | "RESETCHANNELS"), _) => {
            selector.has_all_channels = keyword != "RESETCHANNELS";
            selector.channels.clear();
        }
        ("ALLCOMMANDS" | "+@ALL", _) => selector.set_all_commands(true),
        ("NOCOMMANDS" | "-@ALL", _) => selector.set_all_commands(false),
        // It is Valkey's default, which Valkey itself does not save, and which Redis would refuse.
        ("ALLDBS", _) => {}
        _ if limits_databases(rule) => return Err(DATABASES),
        (_, [b'~' | b'%', ..]) if selector.has_all_keys => return Err(AFTER_ALL_KEYS),
        (_, [b'~', pattern @ ..]) => add_keys(selector, one_word(pattern)?, KeyAccess::all()),
        (_, [b'%', rest @ ..]) => {
            let mut parts = rest.splitn(2, |&byte| byte == b'~');
            let access = match &*parts.next().unwrap_or_default().keyword() {
                "R" => KeyAccess::READ,
                "W" => KeyAccess::WRITE,
                "RW" | "WR" => KeyAccess::all(),
                _ => return Err(SYNTAX),
            };
            add_keys(selector, one_word(parts.next().unwrap_or_default())?, access);
        }
        (_, [b'&', ..]) if selector.has_all_channels => return Err(AFTER_ALL_CHANNELS),
        (_, [b'&', pattern @ ..]) => {
            selector.channels.insert(one_word(pattern)?);
        }
        (_, [sign @ (b'+' | b'-'), name @ ..]) => {
            let is_allowed = *sign == b'+';
            match set_commands(table, selector, name, is_allowed) {
                // It is only noted, to be saved for a server that has the command.
                Err(UNKNOWN) if foreign::is_rule(name, is_allowed) => drop(one_word(name)?),
                outcome => outcome?,
            }
            selector.command_rules.push(rule.to_ascii_lowercase());
        }
        _ => return Err(SYNTAX),
    }
    Ok(())
}

/// Valkey's `resetdbs` and `db=0,1`.
fn limits_databases(rule: &[u8]) -> bool {
    let is_number = |word: &[u8]| !word.is_empty() && word.iter().all(u8::is_ascii_digit);
    match rule.split_at_checked(3) {
        Some((start, list)) if start.is("DB=") => list.split(|&byte| byte == b',').all(is_number),
        _ => rule.is("RESETDBS"),
    }
}

fn add_keys(selector: &mut Selector, pattern: Vec<u8>, access: KeyAccess) {
    *selector.keys.entry(pattern).or_insert(access) |= access;
}

/// `name` is `@category`, `command`, `command|subcommand` or `command|first-argument`.
fn set_commands(table: &Table, selector: &mut Selector, name: &[u8], is_allowed: bool) -> Outcome {
    if let Some(category) = name.strip_prefix(b"@") {
        let members = members_of(table, category).ok_or(UNKNOWN)?;
        members.for_each(|index| selector.set_command(index, is_allowed));
    } else if let Some(listed) = table.find_by_full_name(name) {
        for listed in [listed].into_iter().chain(table.subcommands(listed)) {
            selector.set_command(listed.index, is_allowed);
        }
    } else {
        let bar = memchr::memrchr(b'|', name).filter(|_| is_allowed).ok_or(UNKNOWN)?;
        match (table.find_by_full_name(&name[..bar]).ok_or(UNKNOWN)?, &name[bar + 1..]) {
            (listed, _) if listed.is_subcommand => {
                return Err("Allowing first-arg of a subcommand is not supported");
            }
            (_, []) => return Err(SYNTAX),
            (listed, _) if !table.subcommands(listed).is_empty() => return Err(UNKNOWN),
            (listed, argument) => selector.allow_first_argument(listed.index, &one_word(argument)?),
        }
    }
    Ok(())
}

/// A rule takes the place of the earlier ones for its name, and for its subcommands.
fn drop_overridden_rules(selector: &mut Selector) {
    let (rules, mut later_names) = (&mut selector.command_rules, HashSet::new());
    rules.reverse();
    rules.retain(|rule| {
        let name = &rule[1..];
        let mut parents = memchr::memchr_iter(b'|', name).map(|end| &name[..end]);
        !parents.any(|parent| later_names.contains(parent)) && later_names.insert(name.to_vec())
    });
    rules.reverse();
}

/// The places in the table of a category's commands.
pub fn members_of(table: &Table, name: &[u8]) -> Option<impl Iterator<Item = usize>> {
    let &(category, _) = Category::ALL.iter().find(|(_, known)| name.is(known))?;
    let bit = Category::bits(&[category]);
    Some(table.rows().iter().filter(move |row| row.categories & bit != 0).map(|row| row.index))
}

/// Refuses what would not be one word in an ACL file.
fn one_word(text: &[u8]) -> Outcome<Vec<u8>> {
    if text.iter().copied().any(is_separator) { Err(SYNTAX) } else { Ok(text.into()) }
}

fn is_separator(byte: u8) -> bool {
    matches!(byte, 0 | b' ' | b'\t'..=b'\r')
}
