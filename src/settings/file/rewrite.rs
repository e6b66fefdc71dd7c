//! `CONFIG REWRITE`: brings a file's text in line with the settings in force.

use super::text::Text;
use super::{Directive, Includes, Statement, Syntax, conf, toml};
use crate::settings::kind::Shape;
use crate::settings::layer::{Assignment, Layer, LoadError};
use crate::settings::row::{Flags, Row};
use crate::settings::{NOT_UTF8, Settings};

const ORIGIN: &str = "the settings file";
const HEADING: &[u8] = b"# Added by CONFIG REWRITE";

/// The new contents of a file that holds `existing`, such that loading it gives `settings`.
///
/// Only the lines of settings that differ are touched. Both ends are bytes because a comment need
/// not be UTF-8.
pub fn rewrite(
    settings: &Settings,
    existing: &[u8],
    syntax: Syntax,
    includes: &Includes,
) -> Result<Vec<u8>, LoadError> {
    if settings.dir.to_str().is_none() {
        return Err(LoadError::new("dir", NOT_UTF8));
    }
    let mut text = Text::decode(existing, ORIGIN)?;
    let statements = syntax.parse(&text, ORIGIN)?;
    // Each old line has a slot for what takes its place, so that line numbers hold throughout.
    let mut slots: Vec<_> = text.lines.iter().map(|line| vec![line.clone()]).collect();
    let mut added = Vec::new();

    for Difference { row, value } in differences(settings, &statements, includes)? {
        let sets_row = |statement: &&Statement| {
            assignments(statement, includes).iter().any(|assignment| assignment.row == row)
        };
        let is_own = |statement: &&Statement| matches!(statement.directive, Directive::Assign(_));
        let setters: Vec<_> = statements.iter().filter(sets_row).collect();
        let lines = match syntax {
            Syntax::Conf => conf::write(row, &value, !setters.iter().all(is_own)),
            Syntax::Toml => toml::write(row, &value),
        };
        let mut lines: Vec<_> = lines.into_iter().map(String::into_bytes).collect();

        for statement in setters.iter().copied().filter(is_own) {
            slots[statement.lines.clone()].fill(Vec::new());
            if syntax == Syntax::Toml {
                slots[statement.lines.start] = toml::comments(&text.lines[statement.lines.clone()]);
            }
        }
        // The value goes where the old one was, unless an included file would override it there.
        let Some(last) = setters.last().copied().filter(is_own) else {
            added.extend(lines);
            continue;
        };
        let slot = &mut slots[last.lines.start];
        if let (1, [line], [comment]) = (last.lines.len(), &mut lines[..], &slot[..]) {
            line.push(b' ');
            line.extend(comment);
            slot.clear();
        }
        slot.extend(lines);
    }

    text.lines = slots.concat();
    if !added.is_empty() && !text.lines.iter().any(|line| line == HEADING) {
        text.lines.extend([Vec::new(), HEADING.into()]);
    }
    text.lines.extend(added);

    match differences(settings, &syntax.parse(&text, ORIGIN)?, includes)?.first() {
        None => Ok(text.encode()),
        Some(Difference { row, .. }) => {
            let problem = format!("an included file has {} lines that it cannot undo", row.name());
            Err(LoadError::new(ORIGIN, problem))
        }
    }
}

fn assignments<'a>(statement: &'a Statement, includes: &'a Includes) -> &'a [Assignment] {
    match &statement.directive {
        Directive::Assign(assignment) => std::slice::from_ref(assignment),
        Directive::Include(patterns) => includes.0.get(patterns).map_or(&[], Vec::as_slice),
    }
}

/// A setting that a file gets wrong, and the value that it should have.
struct Difference {
    row: &'static Row,
    value: String,
}

fn differences(
    settings: &Settings,
    statements: &[Statement],
    includes: &Includes,
) -> Result<Vec<Difference>, LoadError> {
    let all = statements.iter().flat_map(|statement| assignments(statement, includes));
    // An unsupported value that a flag overrode cannot be loaded, so it is compared apart.
    let (unsupported, supported): (Vec<_>, Vec<_>) =
        all.cloned().partition(|assignment| assignment.row.is(Flags::UNSUPPORTED));
    let in_file = Layer(supported).settings()?;

    let mut as_loaded = Settings::default();
    let mut differences = Vec::new();
    for row in Row::all() {
        let value = (row.get)(settings);
        (row.set)(&mut as_loaded, &value).map_err(|reason| LoadError::new(row.name(), reason))?;
        let given = unsupported.iter().filter(|assignment| assignment.row == row);
        let given = Vec::from_iter(given.map(|assignment| assignment.text.as_str()));
        let adds_up = row.form.shape() == Shape::Lines;
        let in_force =
            given.last().map(|&last| if adds_up { given.join("\n") } else { last.into() });
        if (row.get)(&in_file) != (row.get)(&as_loaded)
            || in_force.is_some_and(|text| (row.set)(&mut as_loaded, &text).is_err())
        {
            differences.push(Difference { row, value });
        }
    }
    Ok(differences)
}
