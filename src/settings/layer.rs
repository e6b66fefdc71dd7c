//! What one source says of the settings, and how `config` stacks the sources.
//!
//! Each setting is a key under its own name. Its value is an array of the texts that make it up, and
//! the origin of each text is the line, variable or flag that gave it.

use std::collections::BTreeMap;

use config::{Config, ConfigError, Map, Source, Value, ValueKind};

use super::kind::Shape;
use super::row::{Flags, Row};
use super::{NOT_UTF8, Settings, words};

/// A problem with the settings, and the line, variable or flag that has it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct LoadError {
    place: String,
    problem: String,
}

impl LoadError {
    pub(super) fn new(place: impl ToString, problem: impl ToString) -> Self {
        let one_line = |text: String| text.replace(char::is_control, " ");
        Self { place: one_line(place.to_string()), problem: one_line(problem.to_string()) }
    }
}

impl From<LoadError> for ConfigError {
    fn from(error: LoadError) -> Self {
        Self::Foreign(Box::new(error))
    }
}

impl From<ConfigError> for LoadError {
    fn from(error: ConfigError) -> Self {
        match &error {
            ConfigError::Foreign(cause) if let Some(ours) = cause.downcast_ref::<Self>() => {
                ours.clone()
            }
            _ => Self::new("the settings", error),
        }
    }
}

/// A value given to a setting.
#[derive(Clone, Debug)]
pub struct Assignment {
    pub row: &'static Row,
    pub text: String,
    /// Whether it adds to the groups given before it, as a `save` line or flag does.
    pub adds_groups: bool,
    pub place: String,
}

impl Assignment {
    pub fn new(row: &'static Row, text: String, place: &str) -> Self {
        Self { row, text, adds_groups: false, place: place.into() }
    }

    /// From the words that follow the name, on a line of redis.conf or on the command line.
    pub fn from_words(row: &'static Row, words: &[String], place: &str) -> Result<Self, String> {
        let shape = row.form.shape();
        let text = match (shape, words) {
            (_, []) => return Err(row.explain("the value is missing")),
            // As in Redis, one word that stands for several is split as a line is: `'""'` is none.
            (Shape::Words | Shape::Groups(_), [word]) if let Some(inner) = unquote(word) => {
                inner.join(" ")
            }
            (Shape::Lines, [word]) => {
                let plain = |line: &str| unquote(line).map_or_else(|| line.into(), words::join);
                Vec::from_iter(word.lines().map(plain)).join("\n")
            }
            (_, [word]) => word.clone(),
            (Shape::Word, _) => {
                return Err(row.explain("expected one value; quote it if it has spaces"));
            }
            (Shape::Words | Shape::Groups(_), _) => words.join(" "),
            (Shape::Lines, _) => words::join(words),
        };
        let adds_groups = matches!(shape, Shape::Groups(_)) && !text.is_empty();
        Ok(Self { adds_groups, ..Self::new(row, text, place) })
    }

    fn adds_up(&self) -> bool {
        self.adds_groups || self.row.form.shape() == Shape::Lines
    }

    fn apply(&self, settings: &mut Settings) -> Result<(), LoadError> {
        let Self { row, text, place, .. } = self;
        (row.set)(settings, text).map_err(|reason| {
            let is_shown = !row.is(Flags::SENSITIVE | Flags::UNSUPPORTED);
            let reason = reason.trim_end_matches('.');
            let found = if is_shown { format!(", found {text:?}") } else { String::new() };
            LoadError::new(place, row.explain(&format!("{reason}{found}")))
        })
    }
}

/// The words of a text that has quotes in it, if they are balanced.
fn unquote(text: &str) -> Option<Vec<String>> {
    let words = words::split(text.as_bytes()).ok().filter(|_| text.contains(['"', '\'']))?;
    words.into_iter().map(|word| utf8(word).ok()).collect()
}

/// Takes bytes from a file, a variable or a flag as text.
pub fn utf8(bytes: Vec<u8>) -> Result<String, String> {
    String::from_utf8(bytes).map_err(|_| NOT_UTF8.into())
}

/// The values that one source gives, in its order.
#[derive(Clone, Debug)]
pub struct Layer(pub Vec<Assignment>);

impl Source for Layer {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        collect_alone(self)
    }

    /// Left to itself, `config` would replace an array, where some settings add to it.
    fn collect_to(&self, cache: &mut Value) -> Result<(), ConfigError> {
        let (mut table, mut trial) = (std::mem::take(cache).into_table()?, Settings::default());
        for assignment in &self.0 {
            let Assignment { row, text, place, .. } = assignment;
            // A bad value is reported even if it is overridden. One that is only unsupported may be
            // overridden, so that a flag can make a Redis file usable as it stands.
            if !row.is(Flags::UNSUPPORTED) {
                assignment.apply(&mut trial)?;
            }
            let earlier = table.remove(row.name()).filter(|_| assignment.adds_up());
            let mut parts = earlier.map_or(Ok(Vec::new()), Value::into_array)?;
            parts.push(Value::new(Some(place), text.as_str()));
            table.insert(row.name().into(), Value::new(None, ValueKind::Array(parts)));
        }
        *cache = Value::new(None, ValueKind::Table(table));
        Ok(())
    }
}

/// [`Source::collect`], for a source that has its own [`Source::collect_to`].
pub fn collect_alone(source: &impl Source) -> Result<Map<String, Value>, ConfigError> {
    let mut cache = Value::new(None, ValueKind::Table(Map::new()));
    source.collect_to(&mut cache)?;
    cache.into_table()
}

/// The texts that make up a setting's value, in the order in which they were given.
pub fn parts(config: &Config, row: &'static Row) -> Result<Vec<Assignment>, LoadError> {
    let values = match config.get_array(row.name()) {
        Err(ConfigError::NotFound(_)) => Vec::new(),
        values => values?,
    };
    let part = |value: Value| {
        let place = value.origin().unwrap_or_default().to_owned();
        Ok(Assignment::new(row, value.into_string()?, &place))
    };
    values.into_iter().map(part).collect()
}

/// Where each setting that was given got its value.
pub type Sources = BTreeMap<&'static str, String>;

/// What the sources come to.
pub struct Resolved {
    pub settings: Settings,
    pub sources: Sources,
    /// The [`parts`] of every setting.
    pub assignments: Vec<Assignment>,
}

/// Gives the stacked values their types. What they leave out keeps its default.
pub fn resolve(config: &Config) -> Result<Resolved, LoadError> {
    let (mut settings, mut sources) = (Settings::default(), Sources::new());
    let mut assignments = Vec::new();
    for row in Row::all() {
        let parts = parts(config, row)?;
        let separator = if row.form.shape() == Shape::Lines { "\n" } else { " " };
        let text = Vec::from_iter(parts.iter().map(|part| &*part.text)).join(separator);
        let place = Vec::from_iter(parts.iter().map(|part| &*part.place)).join(", ");
        if !parts.is_empty() {
            Assignment::new(row, text, &place).apply(&mut settings)?;
            sources.insert(row.name(), place);
            assignments.extend(parts);
        }
    }
    Ok(Resolved { settings, sources, assignments })
}

impl Layer {
    /// The settings that it gives by itself.
    pub fn settings(self) -> Result<Settings, LoadError> {
        Ok(resolve(&Config::builder().add_source(self).build()?)?.settings)
    }
}
