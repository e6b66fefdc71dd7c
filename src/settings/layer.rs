//! What one source says of the settings, and how the sources are stacked.

use std::collections::BTreeMap;

use config::{Config, ConfigError};
use serde::{Deserialize, Serialize};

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

impl From<ConfigError> for LoadError {
    fn from(error: ConfigError) -> Self {
        Self::new("the settings", error)
    }
}

/// A value given to a setting.
#[derive(Clone, Debug)]
pub struct Assignment {
    pub row: &'static Row,
    pub text: String,
    /// Whether it adds to the groups given before it, as a `save` line does.
    pub adds_groups: bool,
    pub place: String,
}

impl Assignment {
    pub fn new(row: &'static Row, text: String, place: &str) -> Self {
        Self { row, text, adds_groups: false, place: place.into() }
    }

    /// From the words that follow the name, on a line of redis.conf or on the command line.
    pub fn from_words(row: &'static Row, words: &[String], place: &str) -> Result<Self, String> {
        let text = match (row.form.shape(), words) {
            (_, []) => return Err(row.explain("the value is missing")),
            (_, [word]) => word.clone(),
            (Shape::Word, _) => {
                return Err(row.explain("expected one value; quote it if it has spaces"));
            }
            (Shape::Words | Shape::Groups(_), _) => words.join(" "),
            (Shape::Lines, _) => words::join(words),
        };
        Ok(Self::new(row, text, place))
    }
}

/// Takes bytes from a file, a variable or a flag as text.
pub fn utf8(bytes: Vec<u8>) -> Result<String, String> {
    String::from_utf8(bytes).map_err(|_| NOT_UTF8.into())
}

/// A setting's text, and where it was given.
#[derive(Debug, Serialize, Deserialize)]
struct Given {
    text: String,
    place: String,
}

impl Given {
    fn extend(&mut self, separator: char, more: Given) {
        self.text += &format!("{separator}{}", more.text);
        self.place += &format!(", {}", more.place);
    }

    fn apply(&self, row: &Row, settings: &mut Settings) -> Result<(), LoadError> {
        (row.set)(settings, &self.text).map_err(|reason| {
            let is_shown = !row.is(Flags::SENSITIVE | Flags::UNSUPPORTED);
            let reason = reason.trim_end_matches('.');
            let found = if is_shown { format!(", found {:?}", self.text) } else { String::new() };
            LoadError::new(&self.place, row.explain(&format!("{reason}{found}")))
        })
    }
}

/// By setting, then by slot. Layers replace each other slot by slot, so the settings that add up
/// over layers have a slot for each, and all others share one.
type Layer = BTreeMap<String, BTreeMap<String, Given>>;

fn layer(rank: usize, assignments: &[Assignment]) -> Result<Layer, LoadError> {
    let mut layer = Layer::new();
    let mut trial = Settings::default();
    for Assignment { row, text, adds_groups, place } in assignments {
        let given = Given { text: text.clone(), place: place.clone() };
        // A bad value is reported even if it is overridden. One that is only unsupported may be
        // overridden, so that a flag can make a Redis file usable as it stands.
        if !row.is(Flags::UNSUPPORTED) {
            given.apply(row, &mut trial)?;
        }
        let is_lines = row.form.shape() == Shape::Lines;
        let slot = format!("slot{}", if is_lines { rank } else { 0 });
        let slots = layer.entry(row.name().into()).or_default();
        match slots.get_mut(&slot) {
            Some(earlier) if is_lines => earlier.extend('\n', given),
            Some(earlier) if *adds_groups => earlier.extend(' ', given),
            _ => drop(slots.insert(slot, given)),
        }
    }
    Ok(layer)
}

/// Where each setting that was given got its value.
pub type Sources = BTreeMap<&'static str, String>;

/// Stacks `layers` on the defaults, the weakest first.
pub fn stack(layers: &[&[Assignment]]) -> Result<(Settings, Sources), LoadError> {
    let mut builder = Config::builder();
    for (rank, assignments) in layers.iter().enumerate() {
        builder = builder.add_source(Config::try_from(&layer(rank, assignments)?)?);
    }
    let mut merged: Layer = builder.build()?.try_deserialize()?;

    let mut settings = Settings::default();
    let mut sources = Sources::new();
    for row in Row::all() {
        let mut slots = merged.remove(row.name()).unwrap_or_default().into_values();
        let Some(mut given) = slots.next() else { continue };
        slots.for_each(|more| given.extend('\n', more));
        given.apply(row, &mut settings)?;
        sources.insert(row.name(), given.place);
    }
    Ok((settings, sources))
}
