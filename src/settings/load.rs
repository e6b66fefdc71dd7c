//! Reads the settings from the command line.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use super::Settings;
use super::table::ROWS;

/// The settings to start with, and where they came from.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub settings: Settings,
    /// The file that `CONFIG REWRITE` updates.
    pub file: Option<PathBuf>,
    /// What to tell the operator at start.
    pub notices: Vec<String>,
    /// Where each setting that was given came from.
    pub sources: BTreeMap<String, String>,
}

/// A setting that stops the start.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct LoadError {
    place: String,
    problem: String,
}

/// Reads the settings. `arguments` leaves out the program's name.
pub fn load(
    arguments: impl IntoIterator<Item = OsString>,
    _environment: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Loaded, LoadError> {
    let mut settings = Settings::default();
    let mut sources = BTreeMap::new();
    let arguments: Vec<_> =
        arguments.into_iter().map(|a| a.to_string_lossy().into_owned()).collect();
    for flag in arguments.chunk_by(|_, next| !next.starts_with("--")) {
        let fail = |problem| LoadError { place: flag[0].clone(), problem };
        let name = flag[0].strip_prefix("--").unwrap_or_default();
        let row = ROWS.iter().find(|row| row.names.contains(&name));
        let row = row.ok_or_else(|| fail("unknown setting".into()))?;
        (row.set)(&mut settings, &flag[1..].join(" ")).map_err(fail)?;
        sources.insert(name.into(), flag[0].clone());
    }
    Ok(Loaded { settings, file: None, notices: Vec::new(), sources })
}
