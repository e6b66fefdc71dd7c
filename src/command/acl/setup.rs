//! Users and renames from the settings and the ACL file, and back into them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::description::describe;
use super::{foreign, rules};
use crate::command::prelude::*;
use crate::command::table::Table;
use crate::engine::{DEFAULT_USER, Host, Renames, User, Users};
use crate::settings::{Rename, Settings, Text};

type Outcome<T, E = SetupError> = std::result::Result<T, E>;

const NO_FILE: Error = Error::fixed(
    "ERR This Redis instance is not configured to use an ACL file. You may want to specify users \
     via the ACL SETUSER command and then issue a CONFIG REWRITE (assuming you have a Redis \
     configuration file set) in order to store users in the Redis configuration.",
);

/// A setting about access that cannot be put into effect.
#[derive(Debug, thiserror::Error)]
#[error("{setting}: {problem}")]
pub struct SetupError {
    pub setting: &'static str,
    /// The first word of the line at fault, for a setting that has many lines.
    pub subject: Option<String>,
    problem: String,
}

/// Finds what [`configure_access`] would refuse.
pub fn check_access(table: &Table, settings: &Settings, host: &dyn Host) -> Outcome<()> {
    read_users(table, settings, host).and(read_renames(table, settings)).map(drop)
}

/// Gives a new engine the users and renames of its settings. An engine that replays a log is not
/// given them, and so runs every command, by its real name.
pub fn configure_access(table: &Table, engine: &mut Engine) -> Outcome<()> {
    let loaded = read_users(table, engine.settings(), &*engine.host)?;
    engine.access.renames = read_renames(table, engine.settings())?;
    engine.set_users(loaded);
    Ok(())
}

pub(super) fn load(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let path = file_path(call.engine.settings()).ok_or(NO_FILE)?;
    let loaded = read_file(call.table, &path, call.engine.settings(), &*call.engine.host).map_err(|problem| {
        Error::new(format_args!(
            "{problem}. WARNING: ACL errors detected, no change to the previously active ACL rules \
             was performed"
        ))
    })?;
    call.engine.set_users(loaded);
    call.reply.ok();
    Ok(())
}

pub(super) fn save(call: &mut ServerCall<'_>, _: Arguments<'_>) -> Result {
    let path = file_path(call.engine.settings()).ok_or(NO_FILE)?;
    let lines = call.engine.access.users().iter().flat_map(|user| [describe(user), b"\n".into()]);
    call.engine.host.replace_file(&path, &Vec::from_iter(lines.flatten())).map_err(|error| {
        tracing::warn!("Cannot save the users to {}: {error}", path.display());
        Error::new(
            "There was an error trying to save the ACLs. Please check the server logs for more \
             information",
        )
    })?;
    call.reply.ok();
    Ok(())
}

/// The settings for `CONFIG REWRITE`: without an ACL file, they have a line for each user.
pub fn settings_with_users(engine: &Engine) -> Result<Settings> {
    let mut settings = engine.settings().clone();
    if settings.aclfile.is_some() {
        return Ok(settings);
    }
    // A needless line for the default user would override later edits of `requirepass`.
    let has_line = settings.user.iter().any(|words| words[0].as_bytes() == DEFAULT_USER);
    let implied = (!has_line).then(|| User::initial(&settings.requirepass));
    let words = |user: &User| {
        let line = String::from_utf8(describe(user)).map_err(|_| {
            let problem = "' has rules that are not UTF-8, which only an ACL file can hold";
            Error::quoting("Rewriting config file: user '", &user.name, problem)
        })?;
        Ok(line.split(' ').skip(1).map(String::from).collect())
    };
    let users = engine.access.users().iter().filter(|&user| Some(user) != implied.as_ref());
    settings.user = users.map(words).collect::<Result<_>>()?;
    Ok(settings)
}

fn file_path(settings: &Settings) -> Option<PathBuf> {
    settings.aclfile.as_ref().map(|path| settings.dir.join(path))
}

fn read_users(table: &Table, settings: &Settings, host: &dyn Host) -> Outcome<Users> {
    if let Some(path) = file_path(settings) {
        let users = match settings.user[..] {
            [] => read_file(table, &path, settings, host),
            _ => Err("users are declared in an ACL file or in user lines, not in both".into()),
        };
        return users.map_err(|problem| SetupError { setting: "aclfile", subject: None, problem });
    }
    let mut users = Users::new(&settings.requirepass);
    for words in &settings.user {
        let user = parse_user(table, words.iter().map(String::as_bytes), settings);
        let subject = words.first().cloned();
        users.insert(user.map_err(|problem| SetupError { setting: "user", subject, problem })?);
    }
    Ok(users)
}

/// If the file has no line for the default user, `requirepass` still guards that one.
fn read_file(
    table: &Table,
    path: &Path,
    settings: &Settings,
    host: &dyn Host,
) -> Outcome<Users, String> {
    let bytes = host.read_file(path).map_err(|error| {
        format!("Error loading ACLs, opening file '{}': {error}", path.display())
    })?;
    let (mut users, mut names) = (Users::new(&settings.requirepass), BTreeSet::new());
    let text = Text::decode(&bytes, &path.display().to_string());
    for (line, number) in text.map_err(|error| error.to_string())?.lines.iter().zip(1_u64..) {
        let at_line = |problem: &str| format!("{}:{number}: {problem}", path.display());
        let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let user = match words.next() {
            None | Some([b'#', ..]) => continue,
            Some(b"user") => {
                parse_user(table, words, settings).map_err(|problem| at_line(&problem))?
            }
            Some(_) => return Err(at_line("the line should start with user keyword")),
        };
        if !names.insert(user.name.clone()) {
            return Err(at_line(&format!("Duplicate user '{}' found", user.name.escape_ascii())));
        }
        users.insert(user);
    }
    Ok(users)
}

/// Reads a name and then rules.
fn parse_user<'a>(
    table: &Table,
    mut words: impl Iterator<Item = &'a [u8]>,
    settings: &Settings,
) -> Outcome<User, String> {
    let channels = settings.acl_pubsub_default;
    let mut user = rules::new_user(words.next().unwrap_or_default(), channels)?;
    rules::apply_all(table, &mut user, words, channels).map_err(|error| error.message())?;
    Ok(user)
}

/// Each line applies to the names that those before it have left.
fn read_renames(table: &Table, settings: &Settings) -> Outcome<Renames> {
    let mut renames = Renames::new();
    // The names given to commands that only other servers have.
    let mut foreign_names = BTreeSet::new();
    for Rename { old, new } in &settings.rename_command {
        let refuse = |problem: &str| SetupError {
            setting: "rename-command",
            subject: Some(old.clone()),
            problem: problem.into(),
        };
        let [old, new] = [old, new].map(|name| name.to_ascii_lowercase().into_bytes());
        let index = table.find_renamed(&renames, &old).map(|listed| listed.index);
        let is_foreign = foreign_names.remove(&old)
            || (foreign::is_command(&old) && !renames.contains_key(&old));
        if index.is_none() && !is_foreign {
            return Err(refuse("No such command in rename-command"));
        }
        renames.insert(old, None);
        if table.find_renamed(&renames, &new).is_some() || foreign_names.contains(&new) {
            return Err(refuse("Target command name already exists"));
        }
        match index {
            _ if new.is_empty() => {}
            Some(_) => drop(renames.insert(new, index)),
            None => drop(foreign_names.insert(new)),
        }
    }
    Ok(renames)
}
