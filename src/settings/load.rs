//! Gathers the settings at start: defaults, then a file, the environment and flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use config::Config;

use super::file::ConfigFile;
use super::flags::CommandLine;
use super::layer::{self, Assignment, Layer, LoadError, Resolved, Sources};
use super::row::{Flags, Row};
use super::{Settings, environment, file, notices, words};

/// The settings to start with, and where they came from.
#[derive(Clone, Debug)]
pub struct Loaded {
    /// Here `dir` is absolute.
    pub settings: Settings,
    pub file: Option<ConfigFile>,
    /// What to tell the operator at start.
    pub notices: Vec<String>,
    pub sources: Sources,
    pub has_read_standard_input: bool,
    /// The values that are in force, the weakest first.
    assignments: Vec<Assignment>,
}

/// Reads the settings. `arguments` leaves out the program's name.
pub fn load(
    arguments: impl IntoIterator<Item = OsString>,
    environment: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Loaded, LoadError> {
    let CommandLine { files, assignments: flags } =
        CommandLine::parse(arguments.into_iter().collect())?;
    let mut notices = Vec::new();
    let variables = environment::read(environment.into_iter().collect(), &mut notices)?;
    let from_files = Config::builder().add_source(files.clone()).build()?;
    notices.extend(notices::replaced_save_rules(&from_files, &variables.overrides)?);
    let given = Config::builder()
        .add_source(from_files)
        .add_source(Layer(variables.overrides))
        .add_source(Layer(flags))
        .build()?;
    // Stacked apart, so that a `save` line replaces a default instead of adding to it.
    let config = Config::builder().add_source(Layer(variables.defaults)).add_source(given);
    let resolved = layer::resolve(&config.build()?)?;
    notices.extend(notices::without_effect(&resolved));
    notices.extend(notices::absent_modules(&resolved));
    notices.extend(notices::log_left_off(&resolved));
    notices.extend(notices::replaced_users(&resolved));

    let Resolved { mut settings, sources, assignments } = resolved;
    if let Some(conflict) = settings.conflict() {
        let places =
            Vec::from_iter(conflict.names.iter().filter_map(|name| sources.get(name).cloned()));
        return Err(LoadError::new(places.join(", "), conflict.reason));
    }
    settings.dir = absolute(&settings.dir)?;
    let path = files.path.as_deref().map(absolute).transpose()?;
    Ok(Loaded {
        settings,
        file: path.map(|path| ConfigFile { path, includes: files.includes() }),
        notices,
        sources,
        has_read_standard_input: files.reads_standard_input,
        assignments,
    })
}

fn absolute(path: &Path) -> Result<PathBuf, LoadError> {
    let path = std::path::absolute(path).map_err(|error| LoadError::new(path.display(), error))?;
    Ok(path.components().collect())
}

impl Loaded {
    /// Where a setting was last given or, of one with many lines, the line that starts with `subject`.
    pub fn place_of(&self, setting: &str, subject: Option<&str>) -> &str {
        let is_about = |line: &str| {
            let words = words::split(line.as_bytes()).unwrap_or_default();
            words.first().map(Vec::as_slice) == subject.map(str::as_bytes)
        };
        let is_match = |given: &&Assignment| {
            given.row.name() == setting && (subject.is_none() || given.text.lines().any(is_about))
        };
        self.assignments.iter().rfind(is_match).map_or("the settings", |given| &given.place)
    }

    /// Each effective value with its source, one to a line. Secrets are hidden.
    pub fn describe(&self) -> String {
        let mut text = String::new();
        for row in Row::all() {
            let source = match self.sources.get(row.name()) {
                Some(source) => source,
                None if row.is(Flags::NO_EFFECT | Flags::UNSUPPORTED) => continue,
                None => "default",
            };
            let mut value = (row.get)(&self.settings);
            if row.is(Flags::SENSITIVE) && !value.is_empty() {
                value = "(hidden)".into();
            }
            let setting = format!("{} {}", row.name(), file::conf::spell(row, &value));
            let remark = if row.is(Flags::NO_EFFECT) { " (no effect)" } else { "" };
            text += &format!("{setting:<48} # {source}{remark}\n");
        }
        text
    }
}
