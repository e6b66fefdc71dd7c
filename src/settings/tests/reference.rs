//! Keeps the tables of docs/configuration.md in step with the settings table.

use crate::settings::row::{Flags, Row};
use crate::settings::{Settings, foreign, table};

fn names(row: &Row) -> String {
    row.names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" or ")
}

fn tables() -> String {
    let mut text = String::new();
    let mut last_section = "";
    for (row, &[section, default, meaning]) in table::ROWS.iter().zip(table::DESCRIPTIONS) {
        if std::mem::replace(&mut last_section, section) != section {
            text +=
                &format!("\n## {section}\n\n| Setting | Default | Allowed | Changes | Meaning |\n");
            text += "|---|---|---|---|---|\n";
        }
        let changes = match (row.is(Flags::LIVE), row.is(Flags::PROTECTED)) {
            (true, true) => "live, protected",
            (true, false) => "live",
            (false, _) => "at start",
        };
        let default = if default.is_empty() { "none".into() } else { format!("`{default}`") };
        text += &format!(
            "| {} | {default} | {} | {changes} |{meaning} |\n",
            names(row),
            row.form.allowed()
        );
    }

    text += "\n## Settings that are refused\n\n\
        Ignoring these would mislead, so any value but a harmless one stops the start or fails\n\
        `CONFIG SET`. A variable or flag may override the file's value.\n\n\
        | Setting | Harmless | Reason |\n|---|---|---|\n";
    for row in foreign::UNSUPPORTED {
        let reason = (row.set)(&mut Settings::default(), "something").unwrap_err();
        text += &format!("| {} | {} | {reason} |\n", names(row), row.form.allowed());
    }

    text += "\n## Settings with no effect\n\n\
        These settings of Redis and Valkey are accepted, at start and by `CONFIG SET`, and\n\
        `CONFIG GET` gives them back. One notice at start names those that were given.\n\n";
    let mut idle: Vec<_> = foreign::WITHOUT_EFFECT.iter().map(names).collect();
    idle.sort();
    text + &idle.chunks(3).map(|line| line.join(", ")).collect::<Vec<_>>().join(",\n") + ".\n"
}

#[test]
fn the_reference_page_is_current() {
    crate::generated_docs::check("configuration.md", &tables());
}
