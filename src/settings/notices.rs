//! What the operator is told of settings that load, but may not do what was meant.

use std::collections::BTreeMap;

use config::Config;

use super::layer::{self, Assignment, LoadError, Resolved};
use super::modules::Module;
use super::row::{Flags, Row};
use super::words;

pub fn without_effect(Resolved { sources, .. }: &Resolved) -> Option<String> {
    let idle = Row::all().filter(|row| row.is(Flags::NO_EFFECT)).map(Row::name);
    let mut idle: Vec<_> = idle.filter(|name| sources.contains_key(name)).collect();
    idle.sort_unstable();
    (!idle.is_empty())
        .then(|| format!("These settings have no effect in Perdura: {}", idle.join(", ")))
}

pub fn absent_modules(Resolved { assignments, .. }: &Resolved) -> Vec<String> {
    let given = assignments.iter().rev().filter(|given| given.row.name() == "loadmodule");
    let mut notices = Vec::new();
    for Assignment { text, place, .. } in given.take_while(|given| !given.text.is_empty()) {
        let features = text.lines().rev().filter_map(|line| Module::of(line)?.absent_feature);
        notices.extend(
            features
                .map(|it| format!("{place}: the module is not loaded, and Perdura has no {it}")),
        );
    }
    notices.reverse();
    notices
}

/// Stock files say `appendonly no`, so a file's word may be nobody's choice. A flag's or a
/// variable's is.
pub fn log_left_off(Resolved { settings, sources, .. }: &Resolved) -> Option<String> {
    let is_file = |place: &&String| !place.starts_with("--") && !place.starts_with("PERDURA_");
    let place = sources.get("appendonly").filter(is_file).filter(|_| !settings.appendonly)?;
    Some(format!(
        "{place}: appendonly is no, so a crash loses the writes since the last snapshot. Set it to yes \
         to keep every acknowledged write"
    ))
}

/// Redis refuses a second line for a user, so nobody expects it to drop the rules of the first.
pub fn replaced_users(Resolved { assignments, .. }: &Resolved) -> Vec<String> {
    let (mut latest, mut notices) = (BTreeMap::new(), Vec::new());
    for Assignment { text, place, .. } in
        assignments.iter().filter(|given| given.row.name() == "user")
    {
        for line in text.lines().filter_map(|line| words::split(line.as_bytes()).ok()) {
            let Some(name) = line.first() else { continue };
            if let Some((rules, earlier)) = latest.insert(name.clone(), (line.clone(), place))
                && rules != line
            {
                let name = name.escape_ascii();
                notices
                    .push(format!("{place}: the rules for user {name} replace those of {earlier}"));
            }
        }
    }
    notices
}

/// A variable gives the whole list, where a flag adds to it.
pub fn replaced_save_rules(
    files: &Config,
    variables: &[Assignment],
) -> Result<Option<String>, LoadError> {
    let is_list = |given: &&Assignment| {
        given.row.name() == "save" && !given.adds_groups && !given.text.is_empty()
    };
    let Some(Assignment { row, text, place, .. }) = variables.iter().find(is_list) else {
        return Ok(None);
    };
    let kept = format!(" {text} ");
    let is_dropped =
        |rule: &Assignment| !rule.text.is_empty() && !kept.contains(&format!(" {} ", rule.text));
    let dropped = layer::parts(files, row)?.into_iter().find(is_dropped);
    Ok(dropped.map(|rule| format!("{place} replaces the save rules of {}", rule.place)))
}
