//! `CONFIG GET` and `CONFIG SET`.

use super::row::{Flags, Row};
use super::{NOT_UTF8, Settings};

/// Why a `CONFIG SET` changed nothing. It displays as Redis's error, less the `ERR ` prefix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChangeError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{name}'")]
    Unknown { name: String },
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {reason}")]
    Refused { name: String, reason: String },
}

/// A pair of `CONFIG SET` whose name has been accepted.
struct Change<'a> {
    /// As it was given, in lower case.
    name: String,
    row: &'static Row,
    value: &'a [u8],
}

/// Whether `name` is a Redis setting that is accepted but does nothing here.
pub fn has_no_effect(name: &[u8]) -> bool {
    Row::find(name).is_some_and(|row| row.is(Flags::NO_EFFECT))
}

/// Whether the value of `name` must stay out of logs, `SLOWLOG` and `MONITOR`.
pub fn is_sensitive(name: &[u8]) -> bool {
    Row::find(name).is_some_and(|row| row.is(Flags::SENSITIVE))
}

impl Settings {
    /// What the server's log may show of a text that can hold a part of a key or a value.
    pub fn for_log<'a>(&self, text: &'a str) -> &'a str {
        if self.hide_user_data_from_log { "(hidden by hide-user-data-from-log)" } else { text }
    }

    /// Each wanted name and alias, with its value as `CONFIG GET` shows it.
    pub fn values(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<(&'static str, String)> {
        let mut values = Vec::new();
        Row::all().filter(|row| !row.is(Flags::UNLISTED)).for_each(|row| {
            for &name in row.names.iter().filter(|name| is_wanted(name)) {
                values.push((name, (row.get)(self)));
            }
        });
        values
    }

    /// The value of one setting, by its name or an alias.
    pub fn value(&self, name: &[u8]) -> Option<String> {
        Row::find(name).filter(|row| !row.is(Flags::UNLISTED)).map(|row| (row.get)(self))
    }

    /// These settings with every pair of name and value applied.
    pub fn changed(
        &self,
        pairs: &[(&[u8], &[u8])],
        allow_protected: bool,
    ) -> Result<Self, ChangeError> {
        // As in Redis, every name is checked before any value.
        let mut changes = Vec::<Change<'_>>::new();
        for &(name, value) in pairs {
            let row = Row::find(name).filter(|row| !row.is(Flags::UNLISTED));
            let name = String::from_utf8_lossy(name).replace(char::is_control, " ");
            let Some(row) = row else { return Err(ChangeError::Unknown { name }) };
            let lowercase = name.to_ascii_lowercase();
            let reason = if !row.is(Flags::LIVE) {
                "can't set immutable config"
            } else if row.is(Flags::PROTECTED) && !allow_protected {
                "can't set protected config"
            } else if changes.iter().any(|earlier| earlier.name == lowercase) {
                "duplicate parameter"
            } else {
                changes.push(Change { name: lowercase, row, value });
                continue;
            };
            return Err(ChangeError::Refused { name, reason: reason.into() });
        }
        let mut settings = self.clone();
        for &Change { ref name, row, value } in &changes {
            let text = str::from_utf8(value).map_err(|_| NOT_UTF8.to_owned());
            text.and_then(|text| (row.set)(&mut settings, text))
                .map_err(|reason| ChangeError::Refused { name: name.clone(), reason })?;
        }
        if let Some(conflict) = settings.conflict()
            && let Some(change) =
                changes.into_iter().find(|it| conflict.names.contains(&it.row.name()))
        {
            return Err(ChangeError::Refused { name: change.name, reason: conflict.reason.into() });
        }
        Ok(settings)
    }
}
